from mpc_localization.compiled cimport *

cdef Void multiply(AnyMatrix left, AnyMatrix right, Matrix out, double factor, double kept) except *
cdef Void inverse_cholesky(Matrix matrix, Matrix out) except *
cdef Void argsort(Vector values, Indices order) except *
cdef Real total(Vector values) except *
cdef Index nearest_index(double place, Index size) except *

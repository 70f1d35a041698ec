from mpc_localization.compiled cimport *

cdef Real wrapped(double angle) except *
cdef Real project(Matrix covariance, Vector row, Vector cross) except *
cdef Void update(Vector mean, Matrix covariance, Vector cross, double slope, double curvature) except *
cdef Void fade(Vector mean, Matrix covariance, Index slot, double kept, double variance) except *
cdef Void add_to_row(Matrix covariance, Index target, double factor, Index source) except *

from mpc_localization.compiled cimport *

cdef class WallLosses:
    cdef Vector _losses_db, _margins_db, _met
    cdef Matrix _log_prior, _log_likelihood, _summary
    cdef double _least_open
    cdef Void add(self, Index wall, Vector met) except *
    cpdef Void learn(
        self, IndexMatrix walls, Indices rows, Matrix seen, Vector curve, double scatter_db
    ) except *
    cdef Void _weigh(self, Index wall, double weight, Vector seen, Vector curve, double scatter_db) except *
    cdef Void _summarise(self, Index wall) except *

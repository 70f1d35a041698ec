from mpc_localization.compiled cimport *
from mpc_localization.localization.sensors.paths.prediction cimport Expected

cdef class Matcher:
    cdef readonly Index count
    cdef readonly Indices ray, path
    cdef readonly Vector probability, surprise_db, found, length_shift, length_spread, narrowing
    cdef readonly Matrix error, error_variance, measured, path_variance
    cdef readonly Vector path_db, clutter
    cdef readonly Flag has_gains
    cdef object _observed
    cdef Index _size, _steps
    cdef double _sure_variance
    cdef Indices _first, _owner
    cdef Vector _spans, _odds, _weight, _claim, _unclaimed, _offered, _claimed
    cdef Vector _shift, _spread, _precision, _push, _change
    cdef Matrix _residual, _noise, _prior, _root, _sums
    cpdef Real associate(self, Expected expected, Matrix covariance) except *
    cpdef Void correct(self, Vector mean, Matrix covariance, Vector trust) except *
    cdef Void _gate(self, Expected expected, Matrix covariance) except *
    cdef Void _weigh(self, Index p) except *
    cdef Void _propagate_beliefs(self) except *
    cdef Void _sum_offers(self) except *
    cdef Void _match_moments(self) except *
    cdef Real _condition(self, Index state, Index first) except *
    cdef Void _find_cavities(self, Index state) except *
    cdef Real _bethe_evidence(self, Expected expected) except *

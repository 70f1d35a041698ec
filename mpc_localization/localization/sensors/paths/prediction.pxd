from mpc_localization.compiled cimport *
from mpc_localization.localization.models.wall_losses cimport WallLosses

cdef class Expected:
    cdef public Index count
    cdef public Indices rows
    cdef public Matrix value
    cdef public Stack jacobian
    cdef public Vector variance, detection, gain_db, gain_variance, direct_jacobian
    cdef public Vector presence, due, margin_db, own_share, open_share, off_axis_rad
    cdef public double direct_m

cdef class Predictor:
    cdef readonly Expected expected
    cdef object _facts, _observed
    cdef WallLosses _passing, _reflecting
    cdef Vector _terms, _pattern_db, _knots_rad, _curve, _margins_db, _course_variance
    cdef Vector _measured_m, _floor_db, _anchor, _image, _values, _met
    cdef Matrix _images, _record, _slopes, _weights, _peaks, _length_jacobian
    cdef Stack _by_error
    cdef IndexMatrix _bounces, _bounced, _passed, _slots
    cdef Indices _quantities, _place, _scales, _offsets
    cdef Index _height, _yaw
    cdef Flag _is_chip
    cdef double _anchor_rad, _offset_m, _height_m, _mount_rad
    cdef double _power_db, _scatter_db, _merging_m, _unhidden
    cpdef Void predict(self, Vector mean, Flag is_oriented, Flag is_confirmed) except *
    cdef Real _shift_of_all(self, Vector mean, double nearest_m) except *
    cdef Void _linearise(self, Vector mean) except *
    cdef Void _find_gains(self, Flag is_oriented) except *
    cdef Void _merge(self) except *
    cdef Void _find_chances(self, double unhidden) except *

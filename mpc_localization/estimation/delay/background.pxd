from mpc_localization.compiled cimport *

cdef class Background:
    cdef readonly Vector level, weights
    cdef readonly Matrix correlation
    cdef readonly double lowest, noise
    cdef readonly Flag is_dense
    cdef Index count
    cdef Vector onsets, precision, pull, sums, cosecants
    cdef Matrix shapes
    cdef object ranked
    cdef Stack variance_table, sum_table

    cpdef Void make_white(self, double noise) except *
    cpdef Void fit(self, Vector power, double first_onset, double second_onset, double noise) except *
    cpdef Index correlate_at_onset(self) except *
    cdef Void look_up(self, Stack table) except *
    cdef Void add_up(self, Vector level) except *
    cdef Void update(self, Vector level, Vector power) except *
    cdef Void guess_noise(self, Vector power) except *

from mpc_localization.compiled cimport *

cdef class Fit:
    cdef public Index paths
    cdef public double misfit
    cdef readonly Index count, columns, block_start, block_size
    cdef readonly Vector delays, ridge, power, energy, evidence, deviations, deviation
    cdef readonly Matrix amplitudes, rows, residual, gram, data, block_weights
    cdef Vector precision, step, gradient
    cdef Matrix circle, whitened_circle, terms, block_product
    cdef Matrix whitening, regression, information, root, fitted, moved

    cpdef Void whiten(self, Matrix data, Vector level) except *
    cpdef Void decorrelate(self, Index start, Matrix correlation) except *
    cpdef Void refine(self, Index paths) except *
    cpdef Void correlate(self) except *
    cpdef Void find_residual(self) except *
    cpdef Void find_deviations(self) except *
    cdef Void solve_amplitudes(self) except *
    cdef Void solve_step(self) except *
    cdef Real take_step(self) except *
    cdef Void sample_pulses(self) except *
    cdef Void correlate_pairs(self) except *
    cdef Void sum_products(self, Index path, Index first, Index second) except *

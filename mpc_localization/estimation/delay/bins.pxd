from mpc_localization.compiled cimport *

cdef class DelayBins:
    cdef readonly Index count, ports
    cdef readonly Matrix data, peaks
    cdef readonly Vector statistic, energy, threshold
    cdef object grid, snapshot, shifted_array, signal_array, product_array
    cdef double scale
    cdef Indices tone_order, path_order
    cdef Vector wrapped_delays
    cdef ComplexVector centring
    cdef ComplexMatrix shifts, signals
    cdef ComplexStack shifted, filters, products

    cpdef Void match(self, Matrix data, Vector level) except *
    cpdef Index find_peaks(self) except *
    cdef Void add_power(self, ComplexStack filtered, Index first_step) except *

cdef Real wrapped(double delay, Index count) except *

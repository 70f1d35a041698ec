from mpc_localization.compiled cimport *

cdef Real predict(double x, double y, double z, double scale, Vector slopes) except *
cdef Real normal_density(double error, double variance) except *
cdef Real excess_density(double excess_m, double median_m) except *
cdef Real long_share(double error_m, double variance) except *
cdef Void densities(
    double error_m, double variance, double late_m, double median_m, Vector causes
) except *

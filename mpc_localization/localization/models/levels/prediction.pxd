from mpc_localization.compiled cimport *

cdef Real predict(
    double x, double y, double z, double walls, Vector parameters, Vector slopes
) except *

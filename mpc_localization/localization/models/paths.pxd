from mpc_localization.compiled cimport *

cdef Void predict(
    Vector image, Index wall_bounces, Index level_bounces, double nearest_m, Flag has_angles,
    Vector values, Matrix slopes,
) except *
cdef Void merge(
    Matrix values, Vector gain_db, Vector open_share, double merging_m, Matrix weights, Matrix peaks
) except *
cdef Real error_weight(double error, double variance) except *
cdef Real error_density(double error, double variance) except *
cdef Real gain_density(double error_db, double variance) except *
cdef Real interpolate(Vector knots, Vector values, double x) except *

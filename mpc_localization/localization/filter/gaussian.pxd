from mpc_localization.compiled cimport *

cdef Real wrapped(double angle) except *
cdef Real project(Matrix covariance, Vector row, Vector cross) except *
cdef Void update(Vector mean, Matrix covariance, Vector cross, double slope, double curvature) except *
cdef Real soft_bound(double room, double variance, double false_share, Vector derivatives) except *
cdef Void fade(Vector mean, Matrix covariance, Index slot, double kept, double variance) except *
cdef Void clamp(Vector mean, Matrix covariance, Index slot, double low, double high) except *
cdef Real major_variance(Matrix covariance) except *
cdef Void move_reference(Vector mean, Matrix covariance, double ahead_m, double left_m) except *
cdef Void add_to_row(Matrix covariance, Index target, double factor, Index source) except *

from mpc_localization.compiled cimport *

cdef Real distance_to(double x, double y, double x1, double y1, double x2, double y2) except *
cdef Real crossing_share(
    double x1, double y1, double x2, double y2, double x3, double y3, double x4, double y4
) except *
cdef Index clip_rows(
    Matrix segments, Indices rows, Matrix half_planes, Matrix parts, Indices inside
) except *

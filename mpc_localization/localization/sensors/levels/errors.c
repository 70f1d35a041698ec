#include "terms.h"

KERNEL void _distances(extent R, extent m, const double sources[R][3], const integer rows[m],
                       const double point[2], double stretch, OUT double distances_m[m]) {
  for (extent k = 0; k < m && is_slot(rows[k], R); k++) {
    const double *source = sources[rows[k]];
    distances_m[k] = sqrt(square(source[X] - point[X]) + square(source[Y] - point[Y]) +
                          square(stretch * source[2]));
  }
}

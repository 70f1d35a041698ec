#include "kernel.h"

KERNEL void _sum_over_neighbours(extent P, extent K, const double lengths[P][K],
                                 const double weights[P][K], double width_m,
                                 OUT double total[P][K]) {
  for (extent p = 0; p < P; p++)
    for (extent j = 0; j < K; j++)
      for (extent k = 0; k < K; k++)
        total[p][k] += fabs(lengths[p][k] - lengths[p][j]) < width_m ? weights[p][j] : 0;
}

#include "kernel.h"

static double second_nearest_m(extent K, const double radios[K][2], const double point[2]) {
  double nearest = INFINITY, second = INFINITY;
  for (extent k = 0; k < K; k++) {
    double squared = square(point[0] - radios[k][0]) + square(point[1] - radios[k][1]);
    if (squared < second) second = greater(nearest, squared), nearest = lesser(nearest, squared);
  }
  return sqrt(second);
}

KERNEL void _log_prior(extent P, extent K, const double xy[P][2], const double box[2][2],
                       double margin_m, const double radios[K][2], double cover_m,
                       OUT double log_prior[P]) {
  for (extent p = 0; p < P; p++) {
    double squares = 0;
    for (int i = 0; i < 2; i++)
      squares += square(greater(greater(box[0][i] - xy[p][i], xy[p][i] - box[1][i]), 0));
    squares /= 3 * square(margin_m);
    if (cover_m)
      squares += 3 * square(greater(second_nearest_m(K, radios, xy[p]) / cover_m - 1, 0));
    log_prior[p] = -2 * log1p(squares);
  }
}

#include "../numerics.h"
#include "levels.h"

KERNEL void _normal_equations(extent A, extent K, extent M, const double knots_rad[A],
                              const double wall_bounces[K], const double level_bounces[K],
                              const double bearing_rad[K], const double surprise_db[K][M],
                              const double probability[K][M],
                              OUT double information[PATTERN + A][PATTERN + A],
                              OUT double pull[PATTERN + A], OUT double squares[1],
                              SCRATCH double features[PATTERN + A]) {
  for (extent k = 0; k < K && A > 1; k++) {
    double weight = total(M, probability[k]), surprise = dot(M, probability[k], surprise_db[k]);
    for (extent m = 0; m < M; m++) squares[0] += probability[k][m] * square(surprise_db[k][m]);
    features[COMMON] = 1, features[WALL] = wall_bounces[k], features[LEVEL] = level_bounces[k];
    double off_axis = fabs(wrapped(bearing_rad[k]));
    for (extent a = 0; a < A; a++)
      features[PATTERN + a] = greater(1 - fabs(off_axis - knots_rad[a]) / knots_rad[1], 0);
    for (extent i = 0; i < PATTERN + A; i++) {
      if (features[i] == 0) continue;
      pull[i] += surprise * features[i];
      for (extent j = 0; j < PATTERN + A; j++)
        information[i][j] += weight * features[i] * features[j];
    }
  }
}

#include "../../filter/gaussian.h"

/* The weighted mean of the places, and the lower triangle of their covariance. */
static void find_centroid(extent K, const double places[K][2], const double weights[K],
                          double centroid[2], double spread[2][2]) {
  double total = 0;
  for (extent k = 0; k < K; k++) total += weights[k];
  for (extent k = 0; k < K; k++) add_scaled(2, centroid, weights[k] / total, places[k]);
  for (extent k = 0; k < K; k++)
    for (int i = X; i <= Y; i++)
      for (int j = X; j <= i; j++)
        spread[i][j] +=
            weights[k] / total * (places[k][i] - centroid[i]) * (places[k][j] - centroid[j]);
}

KERNEL void _weigh(extent B, extent N, extent K, FROM(hypotheses) double mean[B][N],
                   FROM(hypotheses) double covariance[B][N][N], const double places[K][2],
                   const double weights[K], double least_m, double power,
                   OUT double log_likelihood[B], SCRATCH double row[N], SCRATCH double cross[N]) {
  double centroid[2] = {0}, root[2][2] = {{square(least_m), 0}, {0, square(least_m)}};
  find_centroid(K, places, weights, centroid, root);
  cholesky(2, root);
  double axes[2][2] = {{1 / root[X][X], 0},
                       {-root[Y][X] / (root[X][X] * root[Y][Y]), 1 / root[Y][Y]}};
  for (int axis = X; axis <= Y && N > Y; axis++) {
    for (int i = X; i <= Y; i++) row[i] = sqrt(power) * axes[axis][i];
    for (extent b = 0; b < B; b++) {
      double variance = project(N, covariance[b], row, cross) + 1;
      double apart[2] = {centroid[X] - mean[b][X], centroid[Y] - mean[b][Y]};
      double innovation = dot(2, row, apart);
      tilt(N, mean[b], covariance[b], cross, innovation / variance, 1 / variance);
      log_likelihood[b] -= (square(innovation) / variance + log(variance)) / 2;
    }
  }
}

#include "parameters.h"

VECTORISED
KERNEL double _weigh_residual(extent F, extent M, extent W, const complex64 data[F][M],
                              complex64 signal[F][M], const float weights[F][W]) {
  double cost = 0;
  for (extent f = 0; f < F && W; f++) {
    float sum = 0, *parts = (float *)signal[f];
    const float *given = (const float *)data[f];
    if (W == M)
#pragma omp simd reduction(+ : sum)
      for (extent m = 0; m < M; m++) {
        float x = given[2 * m] - parts[2 * m], y = given[2 * m + 1] - parts[2 * m + 1];
        parts[2 * m] = x * weights[f][m];
        parts[2 * m + 1] = y * weights[f][m];
        sum += (x * x + y * y) * weights[f][m];
      }
    else
#pragma omp simd reduction(+ : sum)
      for (extent i = 0; i < 2 * M; i++) {
        float left = given[i] - parts[i];
        parts[i] = left * weights[f][0];
        sum += left * parts[i];
      }
    cost += sum;
  }
  return cost;
}

KERNEL void _shorten(extent P, extent G, extent S, FROM(model) const integer free[G],
                     FROM(model) const double cells[6], double step[P][S], double longest_cells) {
  for (extent p = 0; p < P && G <= S; p++) {
    double excess = greater(reach_of(G, free, cells, step[p]) / longest_cells, 1);
    for (extent s = 0; s < S; s++) step[p][s] /= excess;
  }
}

KERNEL bool _differ(extent P, extent G, extent S, FROM(model) const integer free[G],
                    FROM(model) const double cells[6], const double before[P][S],
                    const double after[P][S], double stale_cells, double stale_weight,
                    SCRATCH double step[S]) {
  for (extent p = 0; p < P && G <= S; p++) {
    double change = 0, strength = 0;
    for (extent s = 0; s < S; s++) step[s] = after[p][s] - before[p][s];
    for (extent s = G; s < S; s++) change += square(step[s]), strength += square(before[p][s]);
    if (reach_of(G, free, cells, step) > stale_cells || change > square(stale_weight) * strength)
      return true;
  }
  return false;
}

KERNEL double _penalty(extent P, extent G, extent S, const integer free[G],
                       const double parameters[P][S], const double deafness[P][2][3],
                       FROM(prior) const double mean[P][S],
                       FROM(prior) const double information[P][S][S], OUT double gradient[P][S],
                       OUT double curvature[P][S][S], SCRATCH double slopes[S]) {
  double value = 0;
  memcpy(curvature, information, P * sizeof *curvature);
  for (extent p = 0; p < P && G <= S; p++) {
    for (extent i = 0; i < S; i++) {
      for (extent j = 0; j < S; j++)
        gradient[p][i] += information[p][i][j] * (parameters[p][j] - mean[p][j]);
      value += gradient[p][i] * (parameters[p][i] - mean[p][i]) / 2;
    }
    for (int end = 0; end < 2; end++) {
      const double *deaf = deafness[p][end];
      integer azimuth = end ? AOD_AZ : AOA_AZ;
      for (extent g = 0; g < G; g++)
        slopes[g] = free[g] == azimuth ? deaf[1] : free[g] == azimuth + 1 ? deaf[2] : 0;
      value += square(deaf[0]) / 2;
      for (extent i = 0; i < G; i++) {
        gradient[p][i] += slopes[i] * deaf[0];
        for (extent j = 0; j < G; j++) curvature[p][i][j] += slopes[i] * slopes[j];
      }
    }
  }
  return value;
}

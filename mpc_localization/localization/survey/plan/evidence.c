#include "kernel.h"

KERNEL void sum_odds(extent M, extent S, extent P, const double length_m[M], const double peak[M],
                     const integer sounding[M], const integer path[M], const bool is_taken[P],
                     const double expected_m[S], double width_m, double reach_m, double hidden_m,
                     OUT double odds[S], OUT double pull_m[S], OUT bool is_hidden[S]) {
  for (extent m = 0; m < M; m++) {
    integer s = sounding[m];
    if (s < 0 || s >= S) continue;
    double residual_m = length_m[m] - expected_m[s];
    if (!(fabs(residual_m) < reach_m) || path[m] < 0 || path[m] >= P) continue;
    if (is_taken[path[m]]) {
      is_hidden[s] |= fabs(residual_m) < hidden_m;
    } else {
      double own = peak[m] * exp(-0.5 * square(residual_m / width_m));
      odds[s] += own;
      pull_m[s] += own * residual_m;
    }
  }
}

KERNEL void run_sums(extent K, extent S, const double values[K][S], OUT double best[K],
                     OUT integer start[K], OUT integer end[K]) {
  for (extent k = 0; k < K; k++) {
    double sum = 0, lowest = 0;
    for (extent s = 0, since = 0; s < S; s++) {
      sum += values[k][s];
      if (sum < lowest) lowest = sum, since = s + 1;
      if (sum - lowest > best[k]) best[k] = sum - lowest, start[k] = since, end[k] = s + 1;
    }
  }
}

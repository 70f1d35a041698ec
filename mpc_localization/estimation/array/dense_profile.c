#include "linear_algebra.h"

enum { NOISE, DENSE, ONSET, DECAY, PARAMETERS };

KERNEL void _with_powers(extent N, extent C, const double parameters[N][PARAMETERS],
                         const double shapes[N][C], OUT double expected[N][C]) {
  for (extent n = 0; n < N; n++) {
    double noise = exp(parameters[n][NOISE]), dense = exp(parameters[n][DENSE]);
    for (extent c = 0; c < C; c++) expected[n][c] = noise + dense * greater(shapes[n][c], 0);
  }
}

KERNEL void _costs(extent N, extent C, FROM(cells) const double power[C],
                   FROM(cells) const double samples[C], FROM(cells) double cap,
                   const double expected[N][C], OUT double costs[N]) {
  double log_cap = log(cap);
  for (extent n = 0; n < N; n++)
    for (extent c = 0; c < C; c++) {
      double ratio = power[c] / expected[n][c], level = log(ratio);
      double cost = ratio > cap ? cap - log_cap + (cap - 1) * (level - log_cap) : ratio - level;
      costs[n] += cost * samples[c];
    }
}

KERNEL void _scoring_step(extent C, FROM(cells) const double power[C],
                          FROM(cells) const double samples[C], FROM(cells) double cap,
                          const double expected[1 + PARAMETERS][C], double slope_step, double ridge,
                          OUT double step[PARAMETERS]) {
  double fisher[PARAMETERS][PARAMETERS] = {0}, slopes[PARAMETERS], longest = 1;
  for (extent c = 0; c < C; c++) {
    double misfit = lesser(power[c] / expected[0][c], cap) - 1;
    for (int i = 0; i < PARAMETERS; i++) {
      slopes[i] = log(expected[1 + i][c] / expected[0][c]) / slope_step;
      step[i] += samples[c] * slopes[i] * misfit;
      add_scaled(i + 1, fisher[i], samples[c] * slopes[i], slopes);
    }
  }
  for (int i = 0; i < PARAMETERS; i++) fisher[i][i] += ridge;
  cholesky(PARAMETERS, fisher);
  cholesky_solve(PARAMETERS, fisher, step);
  for (int i = 0; i < PARAMETERS; i++) longest = greater(longest, fabs(step[i]));
  for (int i = 0; i < PARAMETERS; i++) step[i] /= longest;
}

typedef struct {
  double noise, noise_under_dense, dense_under_noise, shortest_decay, longest_decay;
} Bounds;

KERNEL void _bounded(extent N, Bounds bounds, const double given[N][PARAMETERS],
                     OUT double bounded[N][PARAMETERS]) {
  for (extent n = 0; n < N; n++) {
    double noise = greater(bounds.noise, given[n][DENSE] - bounds.noise_under_dense);
    bounded[n][NOISE] = noise = greater(given[n][NOISE], noise);
    bounded[n][DENSE] = greater(given[n][DENSE], noise - bounds.dense_under_noise);
    bounded[n][ONSET] = given[n][ONSET];
    bounded[n][DECAY] = clip(given[n][DECAY], bounds.shortest_decay, bounds.longest_decay);
  }
}

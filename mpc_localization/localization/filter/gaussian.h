/* What the methods of Hypotheses do, for one Gaussian. */
#pragma once
#include "linear_algebra.h"
#include "state.h"

/* The covariance of the state with a scalar whose Jacobian is `row`; returns its variance. */
static inline double project(extent N, const double covariance[N][N], const double row[N],
                             double cross[N]) {
  memset(cross, 0, N * sizeof *cross);
  for (extent i = 0; i < N; i++)
    if (row[i] != 0) add_scaled(N, cross, row[i], covariance[i]);
  return dot(N, cross, row);
}

static inline void tilt(extent N, double mean[N], double covariance[N][N],
                        const double cross[restrict N], double slope, double curvature) {
  add_scaled(N, mean, slope, cross);
  for (extent i = 0; i < N; i++)
    for (extent j = 0; j < N; j++) covariance[i][j] -= cross[i] * cross[j] * curvature;
}

static inline void fade(extent N, double mean[N], double covariance[N][N], extent slot, double kept,
                        double variance) {
  mean[slot] *= kept;
  for (extent i = 0; i < N; i++) covariance[slot][i] *= kept;
  for (extent i = 0; i < N; i++) covariance[i][slot] *= kept;
  covariance[slot][slot] += (1 - square(kept)) * variance;
}

static inline void bound(extent N, double mean[N], const double covariance[N][N], extent slot,
                         double low, double high) {
  if (mean[slot] < low || mean[slot] > high) {
    double step = (clip(mean[slot], low, high) - mean[slot]) / covariance[slot][slot];
    add_scaled(N, mean, step, covariance[slot]);
  }
}

/* `cross` is room to work in. */
static inline void shear(extent N, double covariance[N][N], const double direction[N],
                         const double row[N], double cross[N]) {
  add_scaled(N, cross, project(N, covariance, row, cross) / 2, direction);
  for (extent i = 0; i < N; i++)
    for (extent j = 0; j < N; j++)
      covariance[i][j] += direction[i] * cross[j] + direction[j] * cross[i];
}

/* The largest variance of the position. */
static inline double major_variance(extent N, const double covariance[N][N]) {
  double xx = covariance[X][X], xy = covariance[X][Y], yy = covariance[Y][Y];
  return (xx + yy) / 2 + sqrt(square((xx - yy) / 2) + square(xy));
}

/* Puts the best of these rows at a log weight of zero, and sorts them, leaving ties in order. */
static inline void rank(extent count, integer rows[count], double log_weight[]) {
  for (extent i = 1; i < count; i++)
    for (extent j = i; j > 0 && log_weight[rows[j]] > log_weight[rows[j - 1]]; j--) {
      integer row = rows[j];
      rows[j] = rows[j - 1], rows[j - 1] = row;
    }
  for (extent i = count - 1; i >= 0; i--) log_weight[rows[i]] -= log_weight[rows[0]];
}

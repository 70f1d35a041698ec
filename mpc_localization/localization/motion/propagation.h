/* The twin of propagation.py, for one Gaussian. */
#pragma once
#include "../filter/gaussian.h"

/* A step's Jacobian F. It is the identity, but for `count` entries on or above the diagonal. */
typedef struct {
  int row, column;
  double value;
} Slope;

/* P = F P F'. The slopes come in the order of their rows, and in each row the diagonal first. Then
 * each acts in place, so that a step costs a few rows of P and not a product of matrices. */
static inline void propagate(extent N, double covariance[N][N], int count,
                             const Slope slopes[count]) {
  for (const Slope *s = slopes; s < slopes + count; s++)
    add_scaled(N, covariance[s->row], s->value - (s->row == s->column), covariance[s->column]);
  for (const Slope *s = slopes; s < slopes + count; s++)
    for (extent i = 0; i <= s->row; i++)
      covariance[i][s->row] += (s->value - (s->row == s->column)) * covariance[i][s->column];
  for (extent i = 0; i <= slopes[count - 1].row; i++)
    for (extent j = i + 1; j < N; j++) covariance[j][i] = covariance[i][j];
}

/* Process noise that two entries share. */
static inline void add_noise(extent N, double covariance[N][N], extent i, extent j, double noise) {
  covariance[i][j] += noise;
  if (i != j) covariance[j][i] += noise;
}

static inline void limit_yaw(extent N, double mean[N], double covariance[N][N]) {
  double yaw = wrapped(mean[YAW]);
  if (covariance[YAW][YAW] > UNKNOWN_YAW_VARIANCE)
    fade(N, mean, covariance, YAW, 0, UNKNOWN_YAW_VARIANCE);
  mean[YAW] = yaw;
}

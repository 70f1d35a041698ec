#include "gaussian.h"

typedef struct {
  double same_place, same_way_rad, known_yaw_variance, negligible, worth_naming;
} SummaryModel;

typedef struct {
  double vague_m;
  bool is_coarse;
} Resolution;

static void find_weights(extent B, const double log_weight[B], double weights[B]) {
  double best = -INFINITY, total = 0;
  for (extent b = 0; b < B; b++) best = greater(best, log_weight[b]);
  for (extent b = 0; b < B; b++) total += weights[b] = exp(log_weight[b] - best);
  for (extent b = 0; b < B; b++) weights[b] /= total;
}

static void find_apart(const double from[], const double to[], double apart[3]) {
  apart[X] = to[X] - from[X], apart[Y] = to[Y] - from[Y], apart[YAW] = wrapped(to[YAW] - from[YAW]);
}

static bool same_pose(extent N, const double mean[][N], const double covariance[][N][N], extent row,
                      extent other, Resolution resolution, SummaryModel model) {
  double apart[3];
  find_apart(mean[row], mean[other], apart);
  double variance = greater(covariance[row][YAW][YAW], covariance[other][YAW][YAW]);
  return sqrt(square(apart[X]) + square(apart[Y])) < model.same_place * resolution.vague_m &&
         (variance >= model.known_yaw_variance || fabs(apart[YAW]) < model.same_way_rad);
}

KERNEL void _average(extent B, extent N, FROM(hypotheses) const double mean[B][N],
                     FROM(hypotheses) const double covariance[B][N][N],
                     FROM(hypotheses) const double log_weight[B], Resolution resolution,
                     SummaryModel model, OUT double figures[5], OUT double spread[3][3],
                     SCRATCH double weights[B]) {
  if (B == 0 || N <= YAW) return;
  double apart[3], shift[3] = {0}, shift_of_all[3] = {0}, own_share = 0;
  find_weights(B, log_weight, weights);
  for (extent b = 0; b < B; b++) {
    find_apart(mean[0], mean[b], apart);
    add_scaled(3, shift_of_all, weights[b], apart);
    if (same_pose(N, mean, covariance, 0, b, resolution, model))
      own_share += weights[b], add_scaled(3, shift, weights[b], apart);
    else if (weights[b] <= model.negligible) weights[b] = 0;
  }
  for (extent i = 0; i < 3; i++) {
    shift[i] = resolution.is_coarse && i != YAW ? shift_of_all[i] : shift[i] / own_share;
    figures[i] = mean[0][i] + shift[i];
  }
  for (extent b = 0; b < B; b++) {
    find_apart(mean[0], mean[b], apart);
    add_scaled(3, apart, -1, shift);
    for (extent i = 0; i < 3; i++)
      for (extent j = 0; j <= i; j++)
        spread[j][i] = spread[i][j] += weights[b] * (apart[i] * apart[j] + covariance[b][i][j]);
  }
  figures[YAW] = wrapped(figures[YAW]);
  figures[3] = 1 - own_share, figures[4] = sqrt(major_variance(N, covariance[0]));
}

KERNEL void _clusters(extent B, extent N, FROM(hypotheses) const double mean[B][N],
                      FROM(hypotheses) const double covariance[B][N][N],
                      FROM(hypotheses) const double log_weight[B], Resolution resolution,
                      bool with_best, integer most, SummaryModel model, OUT double found[most][4],
                      SCRATCH double weights[B]) {
  if (N <= YAW) return;
  find_weights(B, log_weight, weights);
  for (extent b = 0; b < B && !with_best; b++)
    if (same_pose(N, mean, covariance, 0, b, resolution, model)) weights[b] = 0;
  for (extent place = 0; place < most; place++) {
    extent row = 0;
    double left = 0;
    for (extent b = 0; b < B; b++) left += weights[b], row = weights[b] > weights[row] ? b : row;
    if (!(left > model.worth_naming)) return;
    memcpy(found[place], mean[row], 3 * sizeof(double));
    for (extent b = 0; b < B; b++)
      if (same_pose(N, mean, covariance, row, b, resolution, model))
        found[place][3] += weights[b], weights[b] = 0;
  }
}

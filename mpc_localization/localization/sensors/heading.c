#include "../filter/gaussian.h"

enum { CLOCKWISE = 1, AWAITS_YAW = 2 };

typedef struct {
  double gate_sigmas, most_log_odds;
} HeadingModel;

KERNEL void _drift(extent B, extent N, FROM(hypotheses) double mean[B][N],
                   FROM(hypotheses) double covariance[B][N][N], integer offset, integer drift,
                   double span_s, double wander_rad) {
  for (extent b = 0; b < B && is_slot(offset, N) && is_slot(drift, N); b++) {
    mean[b][offset] += span_s * mean[b][drift];
    add_scaled(N, covariance[b][offset], span_s, covariance[b][drift]);
    for (extent i = 0; i < N; i++) covariance[b][i][offset] += span_s * covariance[b][i][drift];
    covariance[b][offset][offset] += square(wander_rad) * span_s;
  }
}

KERNEL void _correct(extent B, extent N, FROM(hypotheses) double mean[B][N],
                     FROM(hypotheses) double covariance[B][N][N],
                     FROM(hypotheses) const integer mode[B], const bool is_new[B],
                     double heading_rad, integer offset, double noise, HeadingModel model,
                     OUT double log_likelihood[B], OUT double squared[B], OUT double variance[B],
                     SCRATCH double row[N], SCRATCH double cross[N]) {
  if (N <= YAW || !is_slot(offset, N)) return;
  double best = -INFINITY;
  extent first_weighed = -1;
  for (extent b = 0; b < B; b++) {
    row[YAW] = mode[b] & CLOCKWISE ? -1 : 1, row[offset] = 1;
    double innovation = wrapped(heading_rad - (row[YAW] * mean[b][YAW] + mean[b][offset]));
    variance[b] = project(N, covariance[b], row, cross) + noise;
    squared[b] = square(innovation) / variance[b];
    double widened = variance[b] * (1 + greater(squared[b] - square(model.gate_sigmas), 0));
    if (!(mode[b] & AWAITS_YAW))
      tilt(N, mean[b], covariance[b], cross, innovation / widened, 1 / widened);
    mean[b][offset] = wrapped(mean[b][offset]);
    if (mode[b] & AWAITS_YAW || is_new[b]) continue;
    best = greater(best, log_likelihood[b] = -(squared[b] + log(variance[b])) / 2);
    if (first_weighed < 0) first_weighed = b;
  }
  if (first_weighed < 0) return;
  double first = log_likelihood[first_weighed];
  for (extent b = 0; b < B; b++) {
    double own = mode[b] & AWAITS_YAW || is_new[b] ? first : log_likelihood[b];
    log_likelihood[b] = greater(own - best, -model.most_log_odds);
  }
}

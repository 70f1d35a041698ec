#include "numerics.h"

typedef struct {
  double freedom, peak, chance_span_m;
} FallbackModel;

KERNEL void _weigh(extent B, extent N, FallbackModel model, const double covariance[B][N][N],
                   FROM(expected) const double direct_m[B],
                   RENAMED(expected.direct_jacobian) const double rows[B][N], double length_m,
                   double variance, OUT double log_ratio[B], OUT bool is_late[B]) {
  for (extent b = 0; b < B; b++) {
    double spread = variance;
    for (extent i = 0; i < N; i++)
      if (rows[b][i] != 0) spread += rows[b][i] * dot(N, covariance[b][i], rows[b]);
    double squared = square(length_m - direct_m[b]) / spread;
    log_ratio[b] = log(model.chance_span_m * model.peak / sqrt(spread)) -
                   (model.freedom + 1) / 2 * log1p(squared / model.freedom);
    is_late[b] = length_m > direct_m[b];
  }
}

#include "gaussian.h"

KERNEL void tilt_gaussians(extent B, extent N, double mean[B][N], double covariance[B][N][N],
                           const double cross[B][N], const double slope[B],
                           const double curvature[B]) {
  for (extent b = 0; b < B; b++) tilt(N, mean[b], covariance[b], cross[b], slope[b], curvature[b]);
}

KERNEL void _fade(extent B, extent N, extent S, double mean[B][N], double covariance[B][N][N],
                  const integer slots[S], const double kept[S], const double variance[S]) {
  for (extent b = 0; b < B; b++)
    for (extent s = 0; s < S; s++)
      if (is_slot(slots[s], N)) fade(N, mean[b], covariance[b], slots[s], kept[s], variance[s]);
}

KERNEL void _fade_one(extent B, extent N, double mean[B][N], double covariance[B][N][N],
                      integer slot, double kept, double variance) {
  for (extent b = 0; b < B && is_slot(slot, N); b++)
    fade(N, mean[b], covariance[b], slot, kept, variance);
}

KERNEL void _bound(extent B, extent N, double mean[B][N], const double covariance[B][N][N],
                   integer slot, double low, double high) {
  for (extent b = 0; b < B && is_slot(slot, N); b++)
    bound(N, mean[b], covariance[b], slot, low, high);
}

KERNEL void _rank(extent B, double log_weight[B], OUT integer rows[B]) {
  for (extent b = 0; b < B; b++) rows[b] = b;
  rank(B, rows, log_weight);
}

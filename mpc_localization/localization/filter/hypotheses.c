#include "kernel.h"

KERNEL void tilt_gaussians(extent B, extent N, double mean[B][N], double covariance[B][N][N],
                           const double cross[B][N], const double slope[B],
                           const double curvature[B]) {
  for (extent b = 0; b < B; b++)
    for (extent i = 0; i < N; i++) {
      mean[b][i] += cross[b][i] * slope[b];
      for (extent j = 0; j < N; j++) covariance[b][i][j] -= cross[b][i] * cross[b][j] * curvature[b];
    }
}

#include "kernel.h"

KERNEL void _ridge_variance(extent N, extent G, const double grid[G][2],
                            const double directions[N][2], const double curvature[N][2][2],
                            const double snr[N], const float on_grid[N][G], double high_lobe,
                            double surprise_factor, double surprise_margin,
                            OUT double variance[N][2]) {
  for (extent n = 0; n < N; n++) {
    double total = 1;
    for (extent g = 0; g < G; g++) {
      if (!(on_grid[n][g] > high_lobe)) continue;
      double loss = 1.0 - on_grid[n][g], odds = exp(-snr[n] * greater(loss, 0) / 2) / 2;
      double offsets[2], predicted = 0;
      for (int i = 0; i < 2; i++) offsets[i] = remainder(grid[g][i] - directions[n][i], 2 * M_PI);
      for (int i = 0; i < 2; i++)
        for (int j = 0; j < 2; j++) predicted += offsets[i] * curvature[n][i][j] * offsets[j];
      total += odds;
      if (predicted > surprise_factor * loss + surprise_margin)
        for (int i = 0; i < 2; i++) variance[n][i] += odds * square(offsets[i]);
    }
    for (int i = 0; i < 2; i++) variance[n][i] /= total;
  }
}

#include "../numerics.h"

KERNEL void _sort_columns(extent D, extent M, const integer order[M], const double values[D][M],
                          const double sigmas[D][M], double vaguest_rad, double widest,
                          OUT double value[D][M], OUT double variance[D][M],
                          OUT bool missing[D][M]) {
  for (extent d = 0; d < D; d++)
    for (extent m = 0; m < M; m++) {
      double measured = values[d][place(order[m], M)], sigma = sigmas[d][place(order[m], M)];
      missing[d][m] = isnan(measured) || (d > 0 && sigma > vaguest_rad);
      value[d][m] = missing[d][m] ? 0 : measured;
      variance[d][m] = sigma > 0 ? square(lesser(sigma, widest)) : 0;
    }
}

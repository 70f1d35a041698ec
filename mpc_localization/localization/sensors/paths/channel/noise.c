#include "../numerics.h"

KERNEL double _surplus(extent D, extent K, extent M, const double extra[D],
                       const bool missing[D][M], const double error[D][K][M],
                       const double variance[D][K][M], const double probability[K][M],
                       double freedom, OUT double surplus[D]) {
  double pairs = 0, mean = freedom / (freedom + 1);
  for (extent d = 0; d < D; d++)
    for (extent k = 0; k < K; k++)
      for (extent m = 0; m < M; m++) {
        double weight = missing[d][m] ? 0 : probability[k][m] * extra[d] / variance[d][k][m];
        double squared = square(error[d][k][m]);
        surplus[d] += weight * (squared / (variance[d][k][m] + squared / freedom) - mean);
        pairs += d ? 0 : weight;
      }
  return pairs;
}

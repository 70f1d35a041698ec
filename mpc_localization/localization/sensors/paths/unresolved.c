#include "numerics.h"

typedef struct {
  double merging, beam_rad, farthest;
} BlendModel;

VECTORISED
KERNEL void _blend(extent B, extent D, extent K, extent N, BlendModel model,
                   FROM(expected) const double value[B][D][K],
                   FROM(expected) const double jacobian[B][D][K][N], const double gain_db[B][K],
                   const double open_share[B][K], double resolution_m, OUT double length_m[B][K],
                   OUT double length_jacobian[B][K][N], OUT double variance[B][K],
                   OUT double blended_db[B][K], OUT double share[B][K], SCRATCH double power[K],
                   SCRATCH double weights[K][K]) {
  double per_m = 1 / (model.merging * resolution_m);
  for (extent b = 0; b < B; b++) {
    const double *length = value[b][0];
    for (extent k = 0; k < K; k++) {
      weights[k][k] = power[k] = exp(gain_db[b][k] * (M_LN10 / 10));
      for (extent j = 0; j < k; j++) {
        double distance = square((length[j] - length[k]) * per_m);
        for (extent d = 1; d < D; d++)
          distance += square(wrapped(value[b][d][j] - value[b][d][k]) / model.beam_rad);
        double closeness = distance < model.farthest ? exp(-distance) : 0;
        weights[k][j] = closeness * power[j] * open_share[b][j];
        weights[j][k] = closeness * power[k] * open_share[b][k];
      }
    }
    for (extent k = 0; k < K; k++) {
      double sum = total(K, weights[k]), shift_m = 0, squared = 0;
#pragma omp simd reduction(+ : shift_m, squared)
      for (extent j = 0; j < K; j++) {
        double apart_m = length[j] - length[k];
        shift_m += weights[k][j] * apart_m, squared += weights[k][j] * square(apart_m);
      }
      length_m[b][k] = length[k] + shift_m / sum;
      variance[b][k] = greater(squared / sum - square(shift_m / sum), 0);
      blended_db[b][k] = 10 / M_LN10 * log(sum), share[b][k] = power[k] / sum;
      add_sparse_rows(K, N, N, 1 / sum, weights[k], jacobian[b][0], length_jacobian[b][k]);
    }
  }
}

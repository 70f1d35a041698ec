#include "products.h"

VECTORISED
KERNEL void _summed_power(extent D, extent K, extent A, extent G, extent L, extent M,
                          const complex64 outputs[D][K][A][G], const float variance[D][L][M],
                          double tiny, OUT float sums[D][G]) {
  float least = tiny;
  for (extent d = 0; d < D && L && M; d++)
    for (extent k = 0; k < K; k++)
      for (extent a = 0; a < A; a++) {
        const complex64 *row = outputs[d][k][a];
        const float *spread = variance[d][L == K ? k : 0], scale = 1 / (spread[0] + least);
        if (M == A * G)
          for (extent g = 0; g < G; g++) sums[d][g] += powerf(row[g]) / (spread[a * G + g] + least);
        else
          for (extent g = 0; g < G; g++) sums[d][g] += powerf(row[g]) * scale;
      }
}

enum { LANES = 8 };

VECTORISED
KERNEL void _port_products(extent D, extent K, extent R, extent L,
                           const complex64 signals[D][K][R], const float scales[D][L],
                           OUT float products[D][R][R], SCRATCH float parts[K][4][R + LANES]) {
  for (extent d = 0; d < D && L; d++) {
    for (extent k = 0; k < K; k++) {
      float scale = scales[d][L == K ? k : 0];
#pragma omp simd
      for (extent r = 0; r < R; r++) {
        float x = parts[k][0][r] = crealf(signals[d][k][r]);
        float y = parts[k][1][r] = cimagf(signals[d][k][r]);
        parts[k][2][r] = (x + y) * scale;
        parts[k][3][r] = (y - x) * scale;
      }
    }
    for (extent r = 0; r < R; r++)
      for (extent first = 0; first < R; first += LANES) {
        float sums[LANES] = {0};
        for (extent k = 0; k < K; k++)
#pragma omp simd
          for (int lane = 0; lane < LANES; lane++)
            sums[lane] += parts[k][2][r] * parts[k][0][first + lane] +
                          parts[k][3][r] * parts[k][1][first + lane];
        if (first + LANES <= R) memcpy(&products[d][r][first], sums, sizeof sums);
        else memcpy(&products[d][r][first], sums, (R - first) * sizeof *sums);
      }
  }
}

VECTORISED
KERNEL void total_power(extent N, extent R, extent T, const complex64 values[N][R][T],
                        OUT float sums[N]) {
  for (extent n = 0; n < N; n++) {
    const float *parts = (const float *)values[n];
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (extent i = 0; i < 2 * R * T; i++) sum += parts[i] * parts[i];
    sums[n] = sum;
  }
}

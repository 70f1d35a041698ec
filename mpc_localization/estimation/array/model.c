#include "parameters.h"

KERNEL void _swept(extent P, extent A, extent R, const complex128 vectors[P][3][A][R],
                   const double times_s[R], const double doppler_hz[P],
                   OUT complex64 factors[P][4][A][R]) {
  for (extent p = 0; p < P; p++)
    for (extent r = 0; r < R; r++) {
      double turns = doppler_hz[p] * times_s[r];
      float angle = 2 * M_PI * (turns - floor(turns + 0.5));
      complex64 turned = turns ? CMPLXF(cosf(angle), sinf(angle)) : 1;
      for (extent a = 0; a < A; a++) {
        for (int e = 0; e < 3; e++) factors[p][e][a][r] = productf(vectors[p][e][a][r], turned);
        factors[p][3][a][r] = productf(factors[p][0][a][r], CMPLXF(0, 2 * M_PI * times_s[r]));
      }
    }
}

KERNEL void over_pairs(extent P, extent A, extent B, extent R, extent T,
                       FROM(factors) const complex64 rx[P][4][A][R],
                       FROM(factors) const complex64 tx[P][4][B][T],
                       const complex128 weights[P][A][B], OUT complex64 pairs[P][R][T]) {
  for (extent p = 0; p < P; p++)
    for (extent r = 0; r < R; r++)
      for (extent b = 0; b < B; b++) {
        complex64 received = 0;
        for (extent a = 0; a < A; a++) received += productf(weights[p][a][b], rx[p][0][a][r]);
        for (extent t = 0; t < T; t++) pairs[p][r][t] += productf(received, tx[p][0][b][t]);
      }
}

KERNEL void _parameters(extent P, extent G, extent A, extent B, const integer free[G],
                        FROM(paths) const double geometry[P][6],
                        FROM(paths) const complex128 weights[P][A][B],
                        OUT double parameters[P][G + 2 * A * B]) {
  for (extent p = 0; p < P; p++) {
    for (extent g = 0; g < G; g++) parameters[p][g] = geometry[p][free[g]];
    for (extent w = 0; w < A * B; w++) {
      parameters[p][G + w] = creal(weights[p][w / B][w % B]);
      parameters[p][G + A * B + w] = cimag(weights[p][w / B][w % B]);
    }
  }
}

KERNEL void _moved(extent P, extent G, extent A, extent B, const integer free[G],
                   FROM(paths) const double geometry[P][6],
                   FROM(paths) const complex128 weights[P][A][B],
                   const double step[P][G + 2 * A * B], double steepest_rad,
                   OUT double new_geometry[P][6], OUT complex128 new_weights[P][A][B]) {
  for (extent p = 0; p < P; p++) {
    double *moved = memcpy(new_geometry[p], geometry[p], sizeof *geometry);
    for (extent g = 0; g < G; g++) moved[free[g]] += step[p][g];
    moved[AOA_EL] = clip(moved[AOA_EL], -steepest_rad, steepest_rad);
    moved[AOD_EL] = clip(moved[AOD_EL], -steepest_rad, steepest_rad);
    for (extent w = 0; w < A * B; w++)
      new_weights[p][w / B][w % B] =
          weights[p][w / B][w % B] + CMPLX(step[p][G + w], step[p][G + A * B + w]);
  }
}

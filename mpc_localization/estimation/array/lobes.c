#include "products.h"

static double squared_steps(const double a[2], const double b[2], const double step_rad[2]) {
  double sum = 0;
  for (int angle = 0; angle < 2; angle++) {
    double turn = fabs(a[angle] - b[angle]);
    sum += square(lesser(turn, 2 * M_PI - turn) / step_rad[angle]);
  }
  return sum;
}

KERNEL void _are_peaks(extent N, extent G, FROM(coverage) const double grid[G][2],
                       FROM(coverage) const double step_rad[2], const float scores[N][G],
                       const double least[N], integer highest_points, double neighbour_steps,
                       OUT bool is_peak[N][G], SCRATCH integer points[G]) {
  for (extent n = 0; n < N; n++) {
    extent count = 0;
    for (extent g = 0; g < G; g++)
      if (scores[n][g] > least[n]) points[count++] = g;
    for (extent i = 0; i < count; i++) {
      integer point = points[i], higher = 0;
      bool is_top = true;
      for (extent j = 0; j < count && is_top; j++)
        if (scores[n][points[j]] > scores[n][point])
          is_top = ++higher < highest_points &&
                   squared_steps(grid[point], grid[points[j]], step_rad) >= square(neighbour_steps);
      is_peak[n][point] = is_top;
    }
  }
}

KERNEL void _stencils(extent N, extent S, const double directions[N][2], const double stencil[S][2],
                      OUT double trials[N][S][2]) {
  for (extent n = 0; n < N; n++)
    for (extent s = 0; s < S; s++) {
      trials[n][s][0] = directions[n][0] + stencil[s][0];
      trials[n][s][1] = clip(directions[n][1] + stencil[s][1], -M_PI / 2, M_PI / 2);
    }
}

KERNEL void _evidence_in(extent N, extent S, extent A, extent R, extent K, extent L, extent M,
                         const complex128 beams[N][S][A][R], const complex128 signals[N][K][R],
                         const double variance[N][L][M], double tiny, OUT double evidence[N][S]) {
  for (extent n = 0; n < N && L && M; n++)
    for (extent s = 0; s < S; s++)
      for (extent a = 0; a < A; a++)
        for (extent k = 0; k < K; k++) {
          const complex128 *beam = beams[n][s][a];
          const double *of_ports = variance[n][L == K ? k : 0];
          double spread = *of_ports;
          if (M == R && M > 1) {
            spread = tiny;
            for (extent r = 0; r < R; r++) spread += power(beam[r]) * of_ports[r];
          }
          evidence[n][s] += power(inner(R, beam, signals[n][k])) / spread;
        }
}

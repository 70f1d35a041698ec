#include "kernel.h"

/* Three loops, since compilers vectorise none that looks values up. */
VECTORISED static void add_votes(extent X, extent B, const float *restrict votes,
                                 const float *restrict x, float east, float across,
                                 const float *restrict first_leg, integer *scratch,
                                 float *restrict running, float *restrict best) {
  int32_t *restrict bins = (int32_t *)scratch;
  const float last = B - 1;
  for (extent i = 0; i < X; i++) {
    float bin = sqrtf(across + (x[i] - east) * (x[i] - east)) + first_leg[i] + 0.5f;
    bin = bin > 0 ? bin : 0;
    bins[i] = bin < last ? bin : last;
  }
#pragma GCC unroll 4
  for (extent i = 0; i < X; i++) running[i] += votes[bins[i]];
  for (extent i = 0; i < X; i++) {
    running[i] = running[i] > 0 ? running[i] : 0;
    best[i] = running[i] > best[i] ? running[i] : best[i];
  }
}

KERNEL void best_runs(extent S, extent B, extent X, extent Y, const float votes[S][B],
                      const double track[S][2], const float x[X], const float y[Y], double rise,
                      const float first_leg[Y][X], OUT float best[Y][X],
                      SCRATCH integer bins[X], SCRATCH float running[X]) {
  for (extent j = 0; j < Y && B > 0; j++) {
    memset(running, 0, X * sizeof(float));
    for (extent s = 0; s < S; s++) {
      float north = y[j] - (float)track[s][1];
      float across = north * north + (float)square(rise);
      add_votes(X, B, votes[s], x, track[s][0], across, first_leg[j], bins, running, best[j]);
    }
  }
}

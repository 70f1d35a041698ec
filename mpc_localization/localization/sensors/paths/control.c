#include "../../distributions.h"
#include "numerics.h"

KERNEL void _lead(extent B, extent D, extent K, extent M, extent S, const double shifts_m[S],
                  FROM(rays) const double wall_bounces[B][K],
                  FROM(rays) const double level_bounces[B][K],
                  FROM(pairings) const double detection[B][K],
                  FROM(pairings) const double fitness[B][K][M],
                  FROM(association) const double error[B][D][K][M],
                  FROM(association) const double error_variance[B][D][K][M], OUT double sums[2]) {
  for (extent k = 0; k < K && B; k++) {
    if (wall_bounces[0][k] != 1 || level_bounces[0][k] != 0) continue;
    const double *variance = error_variance[0][0][k], due = detection[0][k];
    for (extent s = 0; s < S; s++) {
      double density = 0;
      for (extent m = 0; m < M; m++) {
        double apart_m = error[0][0][k][m] - shifts_m[s];
        if (square(apart_m) < 80 * variance[m]) /* beyond which the density rounds away */
          density += fitness[0][k][m] * normal_density(apart_m, variance[m]);
      }
      sums[0] += log(1 - due + due * density) * (s ? -1.0 / (S - 1) : 1);
    }
    sums[1] += due;
  }
}

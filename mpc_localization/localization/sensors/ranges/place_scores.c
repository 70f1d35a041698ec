#include "links.h"

enum { ANCHOR_X, ANCHOR_Y, ABOVE, DISTANCE, VARIANCE, EXCESS, RING };

/* A few densities multiply without underflow, which saves a logarithm for each. */
KERNEL void _score(extent P, extent R, extent E, const double points[P][2],
                   const double rings[R][RING], OPTIONAL const bool is_walled[R][P], double cell_m,
                   const double edges_m[E], const double blocked_shares[2 * E + 2],
                   double short_share, double far_sigmas, OUT double total[P]) {
  for (extent p = 0; p < P; p++) total[p] = 1;
  for (extent r = 0; r < R; r++) {
    const double *ring = rings[r], spread = ring[VARIANCE] + square(cell_m) / 9;
    for (extent p = 0; p < P; p++) {
      double level = square(points[p][0] - ring[ANCHOR_X]) + square(points[p][1] - ring[ANCHOR_Y]);
      double excess_m = ring[DISTANCE] - sqrt(level + square(ring[ABOVE]));
      integer kind = link_kind(E, edges_m, sqrt(level), is_walled && is_walled[r][p]);
      double blocked = blocked_shares[kind], off = lomax_density(fabs(excess_m), ring[EXCESS]);
      bool is_near = square(excess_m) < square(far_sigmas) * spread;
      double clear = is_near ? normal_density(excess_m, spread) : 0;
      total[p] *= (1 - blocked) * clear + (excess_m > 0 ? blocked : short_share) * off;
    }
  }
  for (extent p = 0; p < P; p++) total[p] = log(total[p]);
}

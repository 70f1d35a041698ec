#include "numerics.h"

KERNEL double _room(extent B, extent N, FROM(expected) const double direct_m[B],
                    FROM(expected) const double direct_jacobian[B][N], const double change[B][N],
                    double bound_m, OUT double room_m[B]) {
  double least_m = INFINITY;
  for (extent b = 0; b < B; b++) {
    room_m[b] = bound_m - direct_m[b] - dot(N, direct_jacobian[b], change[b]);
    least_m = lesser(least_m, room_m[b]);
  }
  return least_m;
}

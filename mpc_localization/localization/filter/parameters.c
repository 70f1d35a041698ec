#include "state.h"

KERNEL bool _use(extent U, extent P, const integer numbers[U], const integer slots[P],
                 integer last_use[P], integer use, OUT integer found[U]) {
  bool are_held = true;
  for (extent u = 0; u < U; u++) {
    found[u] = -1;
    if (is_slot(numbers[u], P)) found[u] = slots[numbers[u]], last_use[numbers[u]] = use;
    are_held &= found[u] >= 0;
  }
  return are_held;
}

KERNEL void _forget_slowly(extent B, extent N, extent H, extent P, double covariance[B][N][N],
                           const integer held[H], const double prior_variance[P],
                           const double fading[P], double span_s) {
  for (extent h = 0, i = MOTION_SIZE; h < H && i < N && is_slot(held[h], P); h++, i++) {
    double faded = lesser(span_s * fading[held[h]], 1);
    for (extent b = 0; b < B; b++)
      covariance[b][i][i] += greater(prior_variance[held[h]] - covariance[b][i][i], 0) * faded;
  }
}

#include "numerics.h"

KERNEL bool _have_strode(extent B, extent N, extent M, FROM(hypotheses) const double mean[B][N],
                         FROM(hypotheses) const double memory[B][M], const integer columns[2],
                         double stride_m, OUT bool has_strode[B]) {
  bool any = false;
  for (extent b = 0; b < B && N >= 2 && M; b++) {
    double squared = 0;
    for (extent axis = 0; axis < 2; axis++)
      squared += square(mean[b][axis] - memory[b][place(columns[axis], M)]);
    any |= has_strode[b] = !(squared < square(stride_m));
  }
  return any;
}

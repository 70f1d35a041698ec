#include "kernel.h"

KERNEL bool _exceeds(extent M, const double values[M], double most) {
  for (extent m = 0; m < M; m++)
    if (fabs(values[m]) > most) return true;
  return false;
}

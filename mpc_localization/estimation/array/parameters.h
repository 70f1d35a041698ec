/* A path's parameters, as in model.py: the free columns of its geometry, then its weights' real
 * parts, then their imaginary parts. */
#pragma once
#include "products.h"

enum { LENGTH, AOA_AZ, AOA_EL, AOD_AZ, AOD_EL, DOPPLER };

static inline double reach_of(extent G, const integer free[G], const double cells[6],
                              const double step[G]) {
  double most = 0;
  for (extent g = 0; g < G; g++) most = greater(most, fabs(step[g] / cells[free[g]]));
  return most;
}

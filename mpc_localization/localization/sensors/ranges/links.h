/* What the kernels of links.py share with the search. */
#pragma once
#include "../../distributions.h"

/* Of 2 (E + 1) kinds. */
static inline integer link_kind(extent E, const double edges_m[E], double distance_m,
                                bool is_walled) {
  integer band = 0;
  while (band < E && edges_m[band] < distance_m) band++;
  return 2 * band + is_walled;
}

static inline double lomax_density(double size_m, double median_m) {
  return median_m / square(median_m + size_m);
}

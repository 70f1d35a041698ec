/* What the kernels of levels share. The terms are in the order of expected.py. */
#pragma once
#include "../../filter/gaussian.h"

enum { LEVEL, EXPONENT, WALL_LOSS, LOSS_PER_M, STEEP_LOSS, TERMS };
enum { LOCAL_EXPONENT, SHIFT_X, SHIFT_Y, REGION_SIZE };
enum { OFFSET, FLOOR_LOSS, SHADOWING, OWN_SIZE };

static inline bool are_within(extent count, const integer indices[count], extent length) {
  for (extent i = 0; i < count; i++)
    if (!is_slot(indices[i], length)) return false;
  return true;
}

static inline void path_loss_terms(const double source[3], const double point[2],
                                   double reference_m, double stretch, double terms[TERMS]) {
  double squared = square(point[X] - source[X]) + square(point[Y] - source[Y]) + square(source[2]);
  squared = greater(squared, square(reference_m));
  terms[LEVEL] = 1;
  terms[EXPONENT] = -5 / M_LN10 * log(squared);
  terms[WALL_LOSS] = 0;
  terms[LOSS_PER_M] = -sqrt(squared);
  terms[STEEP_LOSS] = -5 / M_LN10 * log(1 + (square(stretch) - 1) * square(source[2]) / squared);
}

/* Between two places of the trail. */
static inline double way_between(const double a[3], const double b[3]) {
  return sqrt(square(a[0] - b[0]) + square(a[1] - b[1]) + square(a[2] - b[2]));
}

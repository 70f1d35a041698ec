#pragma once
#include "../numerics.h"

enum { LOSS, VARIANCE, OPEN }; /* the fields of Met */

/* Adds what one more wall does to a ray. */
static inline void meet(extent W, integer wall, const double summary[3][W], double met[3]) {
  extent column = place(wall, W);
  met[LOSS] += summary[LOSS][column], met[VARIANCE] += summary[VARIANCE][column];
  met[OPEN] *= summary[OPEN][column];
}

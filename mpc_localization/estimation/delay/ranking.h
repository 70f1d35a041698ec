/* Partial sorts. */
#pragma once
#include "kernel.h"

/* The places of the `most` greatest values, greatest first; returns how many there are. */
static inline extent rank(const double *values, extent count, extent most, integer *order) {
  extent ranked = 0;
  for (extent i = 0; i < count; i++) {
    extent place = ranked < most ? ranked++ : most;
    for (; place > 0 && values[i] > values[order[place - 1]]; place--)
      if (place < most) order[place] = order[place - 1];
    if (place < most) order[place] = i;
  }
  return ranked;
}

/* The value that sorting would put at `place`. `spare` is three times as long as the values. */
static inline double nth_least(const double *values, extent count, extent place, double *spare) {
  double *below = spare, *above = spare + count, *idle = spare + 2 * count;
  for (;;) {
    double pivot = values[count / 2];
    extent fewer = 0, more = 0;
    for (extent n = 0; n < count; n++) { /* without a branch, which would be a coin toss */
      double value = below[fewer] = above[more] = values[n];
      fewer += value < pivot, more += value > pivot;
    }
    if (place >= fewer && place < count - more) return pivot;
    double **side = place < fewer ? &below : &above, *kept = *side;
    if (place < fewer) count = fewer;
    else place -= count - more, count = more;
    values = kept, *side = idle, idle = kept;
  }
}

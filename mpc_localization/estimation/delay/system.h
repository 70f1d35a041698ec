/* Symmetric linear systems. */
#pragma once
#include "arena.h"

/* A symmetric matrix, with right-hand sides after it, on its way to the form L D L'. Only the upper
 * triangle is read. Row i becomes that of D L', and the right-hand sides are multiplied by L^-1. */
typedef struct {
  double *rows, *inverse_pivots, *factors;
  extent stride;
} System;

static inline System take_system(Arena *arena, extent height, extent width) {
  double *rows = take(arena, height * padded(width)), *inverse_pivots = take(arena, height);
  return (System){rows, inverse_pivots, take(arena, height), padded(width)};
}

static inline double *row_of(const System *system, extent i) {
  return system->rows + i * system->stride;
}

/* The first `count` rows' entries in a column, each over its pivot and times `sign`. */
static inline const double *over_pivots(const System *system, extent column, extent count,
                                        double sign) {
  for (extent i = 0; i < count; i++)
    system->factors[i] = sign * row_of(system, i)[column] * system->inverse_pivots[i];
  return system->factors;
}

/* Takes the first `count` unknowns out of row i, up to column `to`. */
static inline void eliminate(const System *system, extent i, extent count, extent to) {
  double *row = row_of(system, i);
  add_rows(row, over_pivots(system, i, count, -1), system->rows, count, system->stride, i, to);
  system->inverse_pivots[i] = 1 / row[i];
}

/* Factorises the first `count` rows, leaves L^-1 in the zeros from column `spare` on, and gives the
 * diagonal of the inverse. */
FUSED static void invert(const System *system, extent count, extent spare, double *diagonal) {
  clear(diagonal, padded(count));
  for (extent i = 0; i < count; i++) {
    double *inverse = row_of(system, i) + spare;
    inverse[i] = 1;
    eliminate(system, i, i, spare + i);
    for (extent k = 0; k <= i; k += LANES)
      AT(diagonal, k) += system->inverse_pivots[i] * AT(inverse, k) * AT(inverse, k);
  }
}

/* Solves for the right-hand side in column `count`. */
FUSED static void solve(const System *system, extent count, double *solution) {
  for (extent i = 0; i < count; i++) eliminate(system, i, i, count + 1);
  for (extent i = 0; i < count; i++) solution[i] = row_of(system, i)[count];
  for (extent i = count - 1; i >= 0; i--) {
    double known = solution[i] *= system->inverse_pivots[i];
    for (extent k = 0; k < i; k++) solution[k] -= row_of(system, k)[i] * known;
  }
}

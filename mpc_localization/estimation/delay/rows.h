/* Algebra on rows of doubles. Each is padded to whole LANES, so that no loop has a tail. */
#pragma once
#include <stdlib.h>

#include "kernel.h"

enum { LANES = 4 };
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define AT(row, place) (*(lanes *)((row) + (place)))
#define TOTAL(x) (((x)[0] + (x)[2]) + ((x)[1] + (x)[3]))

static inline extent padded(extent count) { return (count + LANES - 1) & -LANES; }

/* Rows are cut from one allocation: a first pass, with no memory yet, only adds up their sizes. */
typedef struct {
  double *memory;
  size_t used;
} Arena;

static inline void *take(Arena *arena, extent count) {
  size_t start = arena->used;
  arena->used += padded(count);
  return arena->memory ? arena->memory + start : NULL;
}

/* Gives the arena zeros for its second pass. Returns what to free, or NULL with MemoryError set. */
static inline void *allocate(Arena *arena) {
  void *memory = calloc(arena->used + LANES, sizeof(double));
  if (!memory) return PyErr_NoMemory();
  *arena = (Arena){(double *)(((uintptr_t)memory + sizeof(lanes)) & -sizeof(lanes))};
  return memory;
}

static inline void copy(double *target, const double *source, extent count) {
  memcpy(target, source, count * sizeof(double));
}

static inline void clear(double *row, extent count) { memset(row, 0, count * sizeof(double)); }

static inline double sum(const double *row, extent count) {
  double total = 0;
#pragma omp simd reduction(+ : total)
  for (extent n = 0; n < count; n++) total += row[n];
  return total;
}

static inline double dot(const double *a, const double *b, extent count) {
  double total = 0;
#pragma omp simd reduction(+ : total)
  for (extent n = 0; n < count; n++) total += a[n] * b[n];
  return total;
}

static inline double least(const double *row, extent count) {
  double found = INFINITY;
#pragma omp simd reduction(min : found)
  for (extent n = 0; n < count; n++) found = lesser(found, row[n]);
  return found;
}

static inline double greatest(const double *row, extent count) {
  double found = -INFINITY;
#pragma omp simd reduction(max : found)
  for (extent n = 0; n < count; n++) found = greater(found, row[n]);
  return found;
}

/* products[i][j] = a_i . b_j, for two rows each. */
static inline void cross_products(const double *a0, const double *a1, const double *b0,
                                  const double *b1, extent count, double products[2][2]) {
  lanes p00 = {0}, p01 = {0}, p10 = {0}, p11 = {0};
  for (extent n = 0; n < count; n += LANES) {
    p00 += AT(a0, n) * AT(b0, n), p01 += AT(a0, n) * AT(b1, n);
    p10 += AT(a1, n) * AT(b0, n), p11 += AT(a1, n) * AT(b1, n);
  }
  products[0][0] = TOTAL(p00), products[0][1] = TOTAL(p01);
  products[1][0] = TOTAL(p10), products[1][1] = TOTAL(p11);
}

/* target += factors @ rows, in the lanes that hold the columns from `from` up to `to`. */
static inline void add_rows(double *target, const double *factors, const double *rows, extent count,
                            extent stride, extent from, extent to) {
  extent n = from & -LANES;
  for (; n + 3 * LANES < to; n += 4 * LANES) { /* four sums at once hide each other's latency */
    lanes sums[4];
    for (int j = 0; j < 4; j++) sums[j] = AT(target, n + j * LANES);
    for (extent i = 0; i < count; i++)
      for (int j = 0; j < 4; j++) sums[j] += factors[i] * AT(rows + i * stride, n + j * LANES);
    for (int j = 0; j < 4; j++) AT(target, n + j * LANES) = sums[j];
  }
  for (; n < to; n += LANES) {
    lanes total = AT(target, n);
    for (extent i = 0; i < count; i++) total += factors[i] * AT(rows + i * stride, n);
    AT(target, n) = total;
  }
}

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
VECTORISED static void invert(const System *system, extent count, extent spare, double *diagonal) {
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
VECTORISED static void solve(const System *system, extent count, double *solution) {
  for (extent i = 0; i < count; i++) eliminate(system, i, i, count + 1);
  for (extent i = 0; i < count; i++) solution[i] = row_of(system, i)[count];
  for (extent i = count - 1; i >= 0; i--) {
    double known = solution[i] *= system->inverse_pivots[i];
    for (extent k = 0; k < i; k++) solution[k] -= row_of(system, k)[i] * known;
  }
}

/* The places of the `most` greatest values, greatest first; returns how many there are. */
static extent rank(const double *values, extent count, extent most, integer *order) {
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
static double nth_least(const double *values, extent count, extent place, double *spare) {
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

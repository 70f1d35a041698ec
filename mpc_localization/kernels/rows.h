/* Algebra on rows of doubles. Each is padded to whole LANES, so that no loop has a tail. */
#pragma once
#include "kernel.h"

/* As VECTORISED, but with fused multiply-adds, which ARM has anyway, and with every helper inlined:
 * one that the compiler left out of line would run at half the speed. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
/* It takes -ffp-contract=fast, the default of -std=gnu11. */
#define FUSED __attribute__((target_clones("fma", "default"), flatten))
enum { LANES = 4 };
#else
#define FUSED
enum { LANES = 2 }; /* one register of NEON or SSE2 */
#endif

typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define AT(row, place) (*(lanes *)((row) + (place)))
#define TOTAL(x) ((x)[0] + (x)[1] + (LANES > 2 ? (x)[LANES - 2] + (x)[LANES - 1] : 0))

static inline extent padded(extent count) { return (count + LANES - 1) & -LANES; }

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

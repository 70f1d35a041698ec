/* What the paths' kernels need of NumPy. */
#pragma once
#include "../../filter/state.h"
#include "linear_algebra.h"

static inline double spreading_db(double length_m, double nearest_m) {
  return 20 / M_LN10 * log(greater(length_m, nearest_m));
}

/* How many of the rising edges lie under x, as numpy.searchsorted. */
static inline extent edges_under(extent n, const double edges[n], double x) {
  extent count = 0;
  for (extent i = 0; i < n; i++) count += edges[i] < x;
  return count;
}

/* As numpy.interp, for at least one knot. */
static inline double interpolate(extent n, const double knots[n], const double values[n],
                                 double x) {
  extent next = 0;
  for (extent i = 0; i < n; i++) next += knots[i] <= x;
  if (next == 0 || next == n) return values[next ? n - 1 : 0];
  double share = (x - knots[next - 1]) / (knots[next] - knots[next - 1]);
  return values[next - 1] + share * (values[next] - values[next - 1]);
}

static inline double total(extent n, const double x[n]) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (extent i = 0; i < n; i++) sum += x[i];
  return sum;
}

typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));
#define QUAD(row, place) (*(quad *)((row) + (place)))

/* target[:n] += weight @ row, with the sums in registers. The last quad overlaps the one before. */
static inline void add_few_rows(int count, extent n, const double *weight, const double **row,
                                double *target) {
  if (n < 4) {
    for (int r = 0; r < count; r++)
      for (extent i = 0; i < n; i++) target[i] += weight[r] * row[r][i];
    return;
  }
  quad last = QUAD(target, n - 4);
  for (int r = 0; r < count; r++) last += weight[r] * QUAD(row[r], n - 4);
  extent i = 0;
  for (; i + 16 < n; i += 16) {
    quad sums[4];
    for (int j = 0; j < 4; j++) sums[j] = QUAD(target, i + 4 * j);
    for (int r = 0; r < count; r++)
      for (int j = 0; j < 4; j++) sums[j] += weight[r] * QUAD(row[r], i + 4 * j);
    for (int j = 0; j < 4; j++) QUAD(target, i + 4 * j) = sums[j];
  }
  for (; i + 4 < n; i += 4) {
    quad sum = QUAD(target, i);
    for (int r = 0; r < count; r++) sum += weight[r] * QUAD(row[r], i);
    QUAD(target, i) = sum;
  }
  QUAD(target, n - 4) = last;
}

/* target[:n] += factor * weights @ rows[:, :n]. Rows of weight zero cost nothing. */
static inline void add_sparse_rows(extent count, extent width, extent n, double factor,
                                   const double weights[count], const double rows[count][width],
                                   double *restrict target) {
  enum { AT_A_TIME = 32 };
  const double *row[AT_A_TIME];
  double weight[AT_A_TIME];
  for (extent r = 0; r < count;) {
    int held = 0;
    for (; r < count && held < AT_A_TIME; r++) {
      row[held] = rows[r], weight[held] = factor * weights[r];
      held += weights[r] != 0;
    }
    add_few_rows(held, n, weight, row, target);
  }
}

/* An index from Python, where -1 is the last; one out of range stays inside the array. */
static inline extent place(integer index, extent length) {
  return index < 0 || index >= length ? length - 1 : index;
}

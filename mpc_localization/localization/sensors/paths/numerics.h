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

/* target[:n] += factor * weights @ rows[:, :n]. Rows of weight zero cost nothing. */
static inline void add_sparse_rows(extent count, extent width, extent n, double factor,
                            const double weights[count], const double rows[count][width],
                            double *restrict target) {
  const double *row[4];
  double weight[4];
  int held = 0;
  for (extent r = 0; r < count; r++) {
    row[held] = rows[r], weight[held] = factor * weights[r];
    if ((held += weights[r] != 0) < 4) continue;
    for (extent i = 0; i < n; i++)
      target[i] += (weight[0] * row[0][i] + weight[1] * row[1][i]) +
                   (weight[2] * row[2][i] + weight[3] * row[3][i]);
    held = 0;
  }
  while (held--)
    for (extent i = 0; i < n; i++) target[i] += weight[held] * row[held][i];
}

/* An index from Python, where -1 is the last; one out of range stays inside the array. */
static inline extent place(integer index, extent length) {
  return index < 0 || index >= length ? length - 1 : index;
}

/* Small dense matrices, stored by rows. */
#pragma once
#include "kernel.h"

static inline double dot(extent n, const double a[n], const double b[n]) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (extent i = 0; i < n; i++) sum += a[i] * b[i];
  return sum;
}

/* y += factor x */
static inline void add_scaled(extent n, double y[n], double factor, const double x[n]) {
  for (extent i = 0; i < n; i++) y[i] += factor * x[i];
}

/* Replaces the lower triangle of a positive definite matrix A by L, where A = L L'. */
static inline void cholesky(extent n, double a[n][n]) {
  for (extent i = 0; i < n; i++) {
    for (extent j = 0; j < i; j++) a[i][j] = (a[i][j] - dot(j, a[i], a[j])) / a[j][j];
    a[i][i] = sqrt(a[i][i] - dot(i, a[i], a[i]));
  }
}

/* Replaces b by the solution of L L' x = b. */
static inline void cholesky_solve(extent n, const double lower[n][n], double b[n]) {
  for (extent i = 0; i < n; i++) b[i] = (b[i] - dot(i, lower[i], b)) / lower[i][i];
  for (extent i = n - 1; i >= 0; i--) {
    b[i] /= lower[i][i];
    add_scaled(i, b, -b[i], lower[i]);
  }
}

#include "../../filter/gaussian.h"

KERNEL void predicted_variance(extent m, extent N, const double covariance[N][N],
                               const double jacobian[m][N], OUT double variance[m],
                               SCRATCH double cross[N]) {
  for (extent k = 0; k < m; k++) variance[k] = project(N, covariance, jacobian[k], cross);
}

/* From the first n of y, subtracts `count` rows, each times its factor. The factors lie `stride`
 * apart. Most of a scan's time goes here, and four rows at once save three stores. */
static inline void subtract_rows(extent n, double y[restrict n], extent count, extent width,
                                 const double rows[count][width], const double *factors,
                                 extent stride) {
  extent k = 0;
  for (; k + 4 <= count; k += 4) {
    const double *f = factors + k * stride;
    double a = f[0], b = f[stride], c = f[2 * stride], d = f[3 * stride];
    for (extent i = 0; i < n; i++)
      y[i] -= (a * rows[k][i] + b * rows[k + 1][i]) + (c * rows[k + 2][i] + d * rows[k + 3][i]);
  }
  for (; k < count; k++) add_scaled(n, y, -factors[k * stride], rows[k]);
}

/* Replaces a matrix A by the solution of L X = A. */
static inline void whiten(extent m, extent n, const double lower[m][m], double rows[m][n]) {
  for (extent k = 0; k < m; k++) {
    subtract_rows(n, rows[k], k, n, rows, lower[k], 1);
    double scale = 1 / lower[k][k];
    for (extent i = 0; i < n; i++) rows[k][i] *= scale;
  }
}

/* The lower triangle of the innovations' covariance, from Jacobians that are mostly zeros. */
static inline void find_spread(extent m, extent N, const double covariance[N][N],
                               const double jacobian[m][N], const double noise[m],
                               double cross[m][N], double spread[m][m]) {
  memset(spread, 0, m * sizeof *spread);
  for (extent k = 0; k < m; k++) {
    spread[k][k] = project(N, covariance, jacobian[k], cross[k]) + noise[k];
    for (extent i = 0; i < N; i++)
      if (jacobian[k][i] != 0)
        for (extent l = 0; l < k; l++) spread[k][l] += jacobian[k][i] * cross[l][i];
  }
}

static inline void solve(extent m, const double spread[m][m], const double innovation[m],
                         double lower[m][m], double pulls[m]) {
  memcpy(lower, spread, m * sizeof *lower);
  cholesky(m, lower);
  memcpy(pulls, innovation, m * sizeof *pulls);
  cholesky_solve(m, lower, pulls);
}

/* Returns whether any variance was raised. */
static inline bool raise_to_gates(extent m, const double lower[m][m], const double pulls[m],
                                  double low_gate, double high_gate, double spread[m][m],
                                  double inverse[m][m]) {
  memset(inverse, 0, m * sizeof *inverse);
  for (extent k = 0; k < m; k++) inverse[k][k] = 1;
  whiten(m, m, lower, inverse);
  bool is_raised = false;
  for (extent k = 0; k < m; k++) {
    double own_precision = 0;
    for (extent l = k; l < m; l++) own_precision += square(inverse[l][k]);
    double excess = square(pulls[k] / (pulls[k] < 0 ? low_gate : high_gate)) / own_precision - 1;
    if (excess > 0) spread[k][k] += excess / own_precision, is_raised = true;
  }
  return is_raised;
}

VECTORISED static double correct(extent m, extent N, double mean[N], double covariance[N][N],
                                 const double jacobian[m][N], const double innovation[m],
                                 const double noise[m], double low_gate, double high_gate,
                                 double cross[m][N], double spread[m][m], double lower[m][m],
                                 double inverse[m][m], double pulls[m]) {
  find_spread(m, N, covariance, jacobian, noise, cross, spread);
  solve(m, spread, innovation, lower, pulls);
  if (raise_to_gates(m, lower, pulls, low_gate, high_gate, spread, inverse))
    solve(m, spread, innovation, lower, pulls);
  double log_likelihood = -dot(m, pulls, innovation) / 2;
  for (extent k = 0; k < m; k++) {
    add_scaled(N, mean, pulls[k], cross[k]);
    log_likelihood -= log(lower[k][k]);
  }
  whiten(m, N, lower, cross);
  for (extent i = 0; i < N; i++) {
    subtract_rows(i + 1, covariance[i], m, N, cross, *cross + i, N);
    for (extent j = 0; j < i; j++) covariance[j][i] = covariance[i][j];
  }
  return log_likelihood;
}

KERNEL void correct_robustly(extent B, extent N, extent m, FROM(hypotheses) double mean[B][N],
                             FROM(hypotheses) double covariance[B][N][N],
                             const double jacobian[B][m][N], const double innovation[B][m],
                             const double noise[B][m], double low_gate, double high_gate,
                             OUT double log_likelihood[B], SCRATCH double cross[m][N],
                             SCRATCH double spread[m][m], SCRATCH double lower[m][m],
                             SCRATCH double inverse[m][m], SCRATCH double pulls[m]) {
  for (extent b = 0; b < B; b++)
    log_likelihood[b] = correct(m, N, mean[b], covariance[b], jacobian[b], innovation[b], noise[b],
                                low_gate, high_gate, cross, spread, lower, inverse, pulls);
}

KERNEL void follow_correction(extent B, extent N, FROM(hypotheses) const double mean[B][N],
                              FROM(hypotheses) double covariance[B][N][N],
                              const double before[B][N], double known_yaw_variance) {
  for (extent b = 0; b < B && N > YAW; b++) {
    if (covariance[b][YAW][YAW] >= known_yaw_variance) continue;
    double turned[2] = {before[b][Y] - mean[b][Y], mean[b][X] - before[b][X]};
    for (int i = X; i <= Y; i++) add_scaled(N, covariance[b][i], turned[i], covariance[b][YAW]);
    for (extent i = 0; i < N; i++) add_scaled(2, covariance[b][i], covariance[b][i][YAW], turned);
    covariance[b][Y][X] = covariance[b][X][Y];
  }
}

#include "numerics.h"

typedef struct {
  double freedom, peak, sure_variance, least_curvature, jitter, tiny_precision;
  integer rounds, sure_rounds, message_passes;
} AssociationModel;

VECTORISED
static void project(extent R, extent N, const double rows[R][N], const double covariance[N][N],
                    double cross[R][N], double joint[R][R]) {
  for (extent r = 0; r < R; r++) {
    add_sparse_rows(N, N, N, 1, rows[r], covariance, cross[r]);
    for (extent s = 0; s <= r; s++) joint[r][s] = joint[s][r] = dot(N, cross[r], rows[s]);
  }
}

/* Row r of `work` becomes the r-th row of [L' | W | u], for the n columns of `cross`. */
VECTORISED
static double whiten(AssociationModel model, extent R, extent n, const double joint[R][R],
                     const double precision[R], const double push[R], const double cross[R][n],
                     double root[R], double column[R], double work[R][R + n + 1]) {
  extent width = R + n + 1;
  double log_integral = 0;
  for (extent r = 0; r < R; r++) root[r] = sqrt(precision[r] + model.tiny_precision);
  for (extent r = 0; r < R; r++) {
    double *row = work[r], scaled = push[r] / root[r];
    for (extent s = r; s < R; s++) row[s] = root[r] * joint[r][s] * root[s];
    for (extent i = 0; i < n; i++) row[R + i] = root[r] * cross[r][i];
    row[r] += 1, row[R + n] = scaled;
    for (extent s = 0; s < r; s++) column[s] = work[s][r];
    add_sparse_rows(r, width, width - r, -1, column, (void *)&work[0][r], row + r);
    double pivot = sqrt(row[r]), inverse = 1 / pivot;
    for (extent i = r; i < width; i++) row[i] *= inverse;
    log_integral += (square(scaled) - square(row[R + n])) / 2 - log(pivot);
  }
  return log_integral;
}

/* For one quantity and one ray. */
static inline void weigh_errors(double freedom, extent M, const double residual[M],
                                const double variance[M], double shift, double spread,
                                double *restrict error, double *restrict error_variance,
                                double *restrict softness, double *restrict weights) {
  for (extent m = 0; m < M; m++) {
    error[m] = residual[m] - shift, error_variance[m] = variance[m] + spread;
    softness[m] = freedom / (freedom * error_variance[m] + square(error[m]));
    weights[m] *= square(square(softness[m] * error_variance[m])) / sqrt(error_variance[m]);
  }
}

VECTORISED
static void propagate_beliefs(integer passes, extent K, extent M, const double weights[K][M],
                              double unclaimed[restrict K][M], double claims[restrict K][M],
                              double claimed[restrict M], double probability[restrict K][M]) {
  for (integer pass = 0; pass <= passes; pass++) {
    if (pass < passes) memset(claimed, 0, M * sizeof *claimed);
    for (extent k = 0; k < K; k++) {
      double *offers = probability[k];
      for (extent m = 0; m < M; m++) offers[m] = weights[k][m] * unclaimed[k][m];
      double offered = total(M, offers), share = 1 / (1 + offered);
      if (pass == passes)
        for (extent m = 0; m < M; m++) offers[m] *= share;
      else
        for (extent m = 0; m < M; m++)
          claimed[m] += claims[k][m] = weights[k][m] / (1 + (offered - offers[m]));
    }
    for (extent k = 0; k < K && pass < passes; k++)
      for (extent m = 0; m < M; m++) unclaimed[k][m] = 1 / (1 + (claimed[m] - claims[k][m]));
  }
}

static inline void match_moments(AssociationModel model, extent M, const double probability[M],
                                 const double softness[M], const double error[M], double shift,
                                 double spread, double *precision, double *push) {
  double slope = 0, sharpness = 0, doubt = 0;
#pragma omp simd reduction(+ : slope, sharpness, doubt)
  for (extent m = 0; m < M; m++) {
    double weighted = probability[m] * softness[m], pull = weighted * error[m];
    slope += pull, sharpness += weighted, doubt += pull * softness[m] * error[m];
  }
  doubt -= square(slope);
  double curvature = greater(sharpness - doubt, model.least_curvature * sharpness);
  *precision = curvature / greater(1 - spread * curvature, model.jitter);
  *push = slope * (1 + *precision * spread) + *precision * shift;
}

/* With the chance of missing each ray. Products stand for sums of logarithms. */
static double bethe_evidence(extent K, extent M, const double detection[K],
                             const double weights[K][M], const double unclaimed[K][M],
                             const double claims[K][M], const double claimed[M]) {
  double evidence = 0;
  for (extent k = 0; k < K; k++) {
    double by_pairs = 1;
#pragma omp simd reduction(* : by_pairs)
    for (extent m = 0; m < M; m++) by_pairs *= 1 + claims[k][m] * unclaimed[k][m];
    evidence += log((1 - detection[k]) * (1 + dot(M, weights[k], unclaimed[k])) / by_pairs);
  }
  for (extent m = 0; m < M; m++) evidence += log(1 + claimed[m]);
  return evidence;
}

static double separate_evidence(extent R, const double precision[R], const double push[R],
                                const double shift[R], const double spread[R]) {
  double evidence = 0;
  for (extent r = 0; r < R; r++) {
    double narrowing = 1 + precision[r] * spread[r];
    double exponent = push[r] * (push[r] * spread[r] + 2 * shift[r]);
    evidence += (exponent - precision[r] * square(shift[r])) / narrowing - log(narrowing);
  }
  return evidence / 2;
}

static inline void find_cavities(double jitter, extent R, const double joint[R][R],
                                 const double work[R][2 * R + 1], const double precision[R],
                                 const double push[R], double *restrict shift,
                                 double *restrict spread) {
  for (extent r = 0; r < R; r++) shift[r] = 0, spread[r] = joint[r][r];
  for (extent s = 0; s < R; s++)
    for (extent r = 0; r < R; r++) {
      shift[r] += work[s][2 * R] * work[s][R + r];
      spread[r] -= square(work[s][R + r]);
    }
  for (extent r = 0; r < R; r++) {
    double left = greater(1 - precision[r] * spread[r], jitter);
    shift[r] = (shift[r] - spread[r] * push[r]) / left;
    spread[r] /= left;
  }
}

VECTORISED
KERNEL void _associate(
    extent B, extent D, extent K, extent M, extent N, AssociationModel model,
    FROM(pairings) const double jacobian[B][D][K][N],
    FROM(pairings) const double residual[B][D][K][M],
    FROM(pairings) const double variance[B][D][K][M], FROM(pairings) const double detection[B][K],
    FROM(pairings) const double fitness[B][K][M], const double covariance[B][N][N],
    OUT double probability[B][K][M], OUT double found[B][K], OUT double evidence[B],
    OUT double error[B][D][K][M], OUT double error_variance[B][D][K][M],
    OUT double precision[B][D][K], OUT double push[B][D][K], OUT double cross[B][D * K][N],
    OUT double joint[B][D * K][D * K], SCRATCH double softness[D][K][M],
    SCRATCH double messages[3][K][M], SCRATCH double claimed[M], SCRATCH double rows[4][D * K],
    SCRATCH double work[D * K][2 * D * K + 1]) {
  extent R = D * K;
  double (*weights)[M] = messages[0], (*unclaimed)[M] = messages[1], (*claims)[M] = messages[2];
  double *shift = rows[0], *spread = rows[1], peak = pow(model.peak, D), widest = 0, noise = 0;
  for (extent b = 0; b < B; b++) {
    project(R, N, jacobian[b][0], covariance[b], cross[b], joint[b]);
    for (extent k = 0; k < K; k++) widest = greater(widest, joint[b][k][k]);
    noise += total(K * M, variance[b][0][0]) / (B * K * M);
  }
  integer rounds = widest < model.sure_variance + noise ? model.sure_rounds : model.rounds;

  for (extent b = 0; b < B; b++) {
    double *precisions = precision[b][0], *pushes = push[b][0];
    for (extent r = 0; r < R; r++) shift[r] = 0, spread[r] = joint[b][r][r];
    for (extent k = 0; k < K; k++)
      for (extent m = 0; m < M; m++) unclaimed[k][m] = 1;
    for (integer remaining = rounds - 1; remaining >= 0; remaining--) {
      for (extent k = 0; k < K; k++) {
        double odds = peak * detection[b][k] / (1 - detection[b][k]);
        for (extent m = 0; m < M; m++) weights[k][m] = odds * fitness[b][k][m];
        for (extent d = 0, r = k; d < D; d++, r += K)
          weigh_errors(model.freedom, M, residual[b][d][k], variance[b][d][k], shift[r], spread[r],
                       error[b][d][k], error_variance[b][d][k], softness[d][k], weights[k]);
      }
      propagate_beliefs(model.message_passes, K, M, weights, unclaimed, claims, claimed,
                        probability[b]);
      for (extent k = 0; k < K; k++)
        for (extent d = 0, r = k; d < D; d++, r += K)
          match_moments(model, M, probability[b][k], softness[d][k], error[b][d][k], shift[r],
                        spread[r], &precisions[r], &pushes[r]);
      evidence[b] = whiten(model, R, remaining ? R : 0, joint[b], precisions, pushes, joint[b],
                           rows[2], rows[3], work);
      if (remaining)
        find_cavities(model.jitter, R, joint[b], work, precisions, pushes, shift, spread);
    }
    evidence[b] += bethe_evidence(K, M, detection[b], weights, unclaimed, claims, claimed);
    evidence[b] -= separate_evidence(R, precisions, pushes, shift, spread);
    for (extent k = 0; k < K; k++) found[b][k] = total(M, probability[b][k]);
  }
}

VECTORISED
KERNEL void _correction(
    extent B, extent D, extent K, extent N, AssociationModel model,
    FROM(association) const double precision[B][D][K], FROM(association) const double push[B][D][K],
    FROM(association) const double cross[B][D * K][N],
    FROM(association) const double joint[B][D * K][D * K], const double covariance[B][N][N],
    const double trust[B][K], OUT double change[B][N], OUT double shrunk[B][N][N],
    SCRATCH double rows[4][D * K], SCRATCH double work[D * K][D * K + N + 1]) {
  extent R = D * K, width = R + N + 1;
  double *column = rows[3];
  for (extent b = 0; b < B; b++) {
    for (extent d = 0; d < D; d++)
      for (extent k = 0; k < K; k++) {
        rows[0][d * K + k] = precision[b][d][k] * trust[b][k];
        rows[1][d * K + k] = push[b][d][k] * trust[b][k];
      }
    whiten(model, R, N, joint[b], rows[0], rows[1], cross[b], rows[2], column, work);
    for (extent r = 0; r < R; r++) column[r] = work[r][R + N];
    add_sparse_rows(R, width, N, 1, column, (void *)&work[0][R], change[b]);
    for (extent i = 0; i < N; i++) {
      double *row = shrunk[b][i];
      for (extent r = 0; r < R; r++) column[r] = work[r][R + i];
      memcpy(row, covariance[b][i], (i + 1) * sizeof *row);
      add_sparse_rows(R, width, i + 1, -1, column, (void *)&work[0][R], row);
      row[i] += model.jitter;
      for (extent j = 0; j < i; j++) shrunk[b][j][i] = row[j];
    }
  }
}

#include "linear_algebra.h"
#include "noise.h"

enum { SCALE, OFFSET, SHIFT_X, SHIFT_Y, HEIGHT };

typedef struct {
  double tiny_m, damping, annealing, converged_sigmas;
  integer iterations;
} Tuning;

/* One range under one explanation. `towards` is its slope by the place, conjugated. */
typedef struct {
  double distance_m, height_slope;
  complex128 towards;
} Geometry;

static Geometry measure(extent H, const double rest[], const double height_basis[H],
                        complex128 apart, double shifted, double level_m, double tiny_m) {
  complex128 across = apart - shifted * CMPLX(rest[SHIFT_X], rest[SHIFT_Y]);
  double rise_m = dot(H, rest + HEIGHT, height_basis) - level_m;
  double distance_m = sqrt(square(creal(across)) + square(cimag(across)) + square(rise_m)) + tiny_m;
  double stretch = (1 + rest[SCALE]) / distance_m;
  return (Geometry){distance_m, rise_m * stretch, conj(across) * stretch};
}

static double deviation(extent N, const double values[N]) {
  double mean = 0, variance = 0;
  for (extent n = 0; n < N; n++) mean += values[n] / N;
  for (extent n = 0; n < N; n++) variance += square(values[n] - mean) / N;
  return sqrt(variance);
}

static void find_weights(extent N, const double error_m[N], const double freed[N], double least_m,
                         NoiseModel model, double weights[N]) {
  double sum_m = 0, count = 0;
  for (extent n = 0; n < N; n++) sum_m += freed[n] * fabs(error_m[n]), count += freed[n];
  for (extent n = 0; n < N; n++)
    weights[n] = weight(error_m[n], greater(least_m, freed[n] * sum_m / greater(count, 1)), model);
}

/* Adds one range to the lower triangle. Most slopes of a track without odometry are zero. */
VECTORISED static void add_range(extent F, const double row[restrict F], double weight,
                                 double error_m, double normal[restrict F][F], double gradient[F]) {
  for (extent i = 0; i < F; i++) {
    if (row[i] == 0) continue;
    add_scaled(i + 1, normal[i], weight * row[i], row);
    gradient[i] += weight * row[i] * error_m;
  }
}

KERNEL bool improve(extent K, extent N, extent A, extent H, extent P, extent S, extent U,
                    FROM(problem) const double range_m[N], FROM(problem) const double links[N][A],
                    FROM(problem) const double height_basis[N][H],
                    FROM(problem) const complex128 beacons[K][N],
                    FROM(problem) const double level_m[K][N],
                    FROM(problem) const double shifted[K][N], FROM(problem) const double freed[K][N],
                    FROM(problem) const double mean[K][U],
                    FROM(problem) const double precision[K][U], FROM(problem) integer absorbed,
                    double unknowns[K][U], const complex128 places[K][N],
                    const complex128 track_slopes[S][N][P], double error_m[K][N], integer iteration,
                    Tuning tuning, RENAMED(tuning) NoiseModel model, SCRATCH double sigma_m[K],
                    SCRATCH double weights[N], SCRATCH double vectors[4][U],
                    SCRATCH double matrix[U * U], SCRATCH integer free[U]) {
  if (U != P + HEIGHT + H + A || (S != K && S != 1)) return false;
  bool is_settled = true;
  for (extent k = 0; k < K; k++) {
    double *rest = unknowns[k] + P, change_m = 0;
    for (extent n = 0; n < N; n++) {
      Geometry at = measure(H, rest, height_basis[n], places[k][n] - beacons[k][n], shifted[k][n],
                            level_m[k][n], tuning.tiny_m);
      double offset_m = rest[OFFSET] + dot(A, rest + HEIGHT + H, links[n]), before_m = error_m[k][n];
      error_m[k][n] = range_m[n] - (1 + rest[SCALE]) * at.distance_m - offset_m;
      change_m = greater(change_m, fabs(error_m[k][n] - before_m));
    }
    sigma_m[k] = robust_sigma(N, error_m[k], absorbed, model, weights);
    is_settled &= change_m < tuning.converged_sigmas * sigma_m[k];
  }
  if (is_settled || iteration >= tuning.iterations) return false;

  double *slopes = vectors[0], *row = vectors[1], *gradient = vectors[2], *curvature = vectors[3];
  for (extent k = 0; k < K; k++) {
    extent F = 0;
    for (extent u = 0; u < U; u++)
      if (isfinite(precision[k][u])) free[F++] = u;
    double(*normal)[F] = memset(matrix, 0, F * F * sizeof *matrix);
    memset(vectors, 0, 4 * sizeof *vectors);
    double early_m = deviation(N, error_m[k]) * pow(tuning.annealing, iteration);
    find_weights(N, error_m[k], freed[k], greater(sigma_m[k], early_m), model, weights);
    for (extent n = 0; n < N; n++) {
      Geometry at = measure(H, unknowns[k] + P, height_basis[n], places[k][n] - beacons[k][n],
                            shifted[k][n], level_m[k][n], tuning.tiny_m);
      const complex128 *track = track_slopes[k % S][n];
      double x = creal(at.towards), y = cimag(at.towards), *rest = slopes + P;
      double bending = weights[n] * fabs(error_m[k][n]) / at.distance_m / H;
      for (extent p = 0; p < P; p++) slopes[p] = x * creal(track[p]) - y * cimag(track[p]);
      rest[SCALE] = at.distance_m, rest[OFFSET] = 1;
      rest[SHIFT_X] = -shifted[k][n] * x, rest[SHIFT_Y] = shifted[k][n] * y;
      for (extent h = 0; h < H; h++) {
        rest[HEIGHT + h] = at.height_slope * height_basis[n][h];
        curvature[P + HEIGHT + h] += bending * square(height_basis[n][h]);
      }
      memcpy(rest + HEIGHT + H, links[n], sizeof links[n]);
      for (extent f = 0; f < F; f++) row[f] = slopes[free[f]];
      add_range(F, row, weights[n], error_m[k][n], normal, gradient);
    }
    for (extent f = 0; f < F; f++) {
      extent u = free[f];
      normal[f][f] += precision[k][u] + tuning.damping + curvature[u];
      gradient[f] -= precision[k][u] * (unknowns[k][u] - mean[k][u]);
    }
    cholesky(F, normal);
    cholesky_solve(F, normal, gradient);
    for (extent f = 0; f < F; f++) unknowns[k][free[f]] += gradient[f];
  }
  return true;
}

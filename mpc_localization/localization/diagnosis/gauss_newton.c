#include "linear_algebra.h"
#include "noise.h"

enum { SCALE, OFFSET, SHIFT_X, SHIFT_Y, HEIGHT };

typedef struct {
  double tiny_m, damping, annealing, converged_sigmas;
  integer iterations;
} Tuning;

/* One explanation's part of the arrays. */
typedef struct {
  extent N, A, H, P, U;
  const double *range_m, *links, *height_basis, *level_m, *shifted, *mean, *precision;
  const complex128 *beacons, *places, *track_slopes;
  double *unknowns, *error_m, tiny_m;
} Candidate;

/* One range. `towards` is its slope by the place, conjugated. */
typedef struct {
  double distance_m, height_slope;
  complex128 towards;
} Geometry;

static Geometry measure(const Candidate *c, extent n) {
  const double *rest = c->unknowns + c->P;
  complex128 shift_m = c->shifted[n] * CMPLX(rest[SHIFT_X], rest[SHIFT_Y]);
  complex128 across = c->places[n] - c->beacons[n] - shift_m;
  double rise_m = dot(c->H, rest + HEIGHT, c->height_basis + n * c->H) - c->level_m[n];
  double squared = square(creal(across)) + square(cimag(across)) + square(rise_m);
  double distance_m = sqrt(squared) + c->tiny_m, stretch = (1 + rest[SCALE]) / distance_m;
  return (Geometry){distance_m, rise_m * stretch, conj(across) * stretch};
}

/* Returns the largest change. */
static double renew_errors(const Candidate *c) {
  double *rest = c->unknowns + c->P, change_m = 0;
  for (extent n = 0; n < c->N; n++) {
    double offset_m = rest[OFFSET] + dot(c->A, rest + HEIGHT + c->H, c->links + n * c->A);
    double error_m = c->range_m[n] - (1 + rest[SCALE]) * measure(c, n).distance_m - offset_m;
    change_m = greater(change_m, fabs(error_m - c->error_m[n]));
    c->error_m[n] = error_m;
  }
  return change_m;
}

/* One row of the Jacobian; adds to the `curvature` of the heights. */
static void find_slopes(const Candidate *c, extent n, double weight, double slopes[],
                        double curvature[]) {
  Geometry at = measure(c, n);
  const complex128 *track = c->track_slopes + n * c->P;
  const double *basis = c->height_basis + n * c->H;
  double x = creal(at.towards), y = cimag(at.towards), *rest = slopes + c->P;
  double bending = weight * fabs(c->error_m[n]) / at.distance_m / c->H;
  for (extent p = 0; p < c->P; p++) slopes[p] = x * creal(track[p]) - y * cimag(track[p]);
  rest[SCALE] = at.distance_m, rest[OFFSET] = 1;
  rest[SHIFT_X] = -c->shifted[n] * x, rest[SHIFT_Y] = c->shifted[n] * y;
  for (extent h = 0; h < c->H; h++) {
    rest[HEIGHT + h] = at.height_slope * basis[h];
    curvature[c->P + HEIGHT + h] += bending * square(basis[h]);
  }
  memcpy(rest + HEIGHT + c->H, c->links + n * c->A, c->A * sizeof *rest);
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

/* The normal equations hold the F free unknowns alone. `work` is (4 + U, U). */
static void step(const Candidate *c, const double weights[], double damping, double *work,
                 integer free[]) {
  extent U = c->U, F = 0;
  for (extent u = 0; u < U; u++)
    if (isfinite(c->precision[u])) free[F++] = u;
  memset(work, 0, (4 * U + F * F) * sizeof *work);
  double *slopes = work, *row = work + U, *gradient = work + 2 * U, *curvature = work + 3 * U;
  double(*normal)[F] = (void *)(work + 4 * U);
  for (extent n = 0; n < c->N; n++) {
    find_slopes(c, n, weights[n], slopes, curvature);
    for (extent f = 0; f < F; f++) row[f] = slopes[free[f]];
    add_range(F, row, weights[n], c->error_m[n], normal, gradient);
  }
  for (extent f = 0; f < F; f++) {
    extent u = free[f];
    normal[f][f] += c->precision[u] + damping + curvature[u];
    gradient[f] -= c->precision[u] * (c->unknowns[u] - c->mean[u]);
  }
  cholesky(F, normal);
  cholesky_solve(F, normal, gradient);
  if (!isfinite(dot(F, gradient, gradient))) return; /* rounding made the matrix indefinite */
  for (extent f = 0; f < F; f++) c->unknowns[free[f]] += gradient[f];
}

KERNEL bool improve(extent K, extent N, extent A, extent H, extent P, extent S, extent U,
                    FROM(problem) const double range_m[N], FROM(problem) const double links[N][A],
                    FROM(problem) const double height_basis[N][H],
                    FROM(problem) const complex128 beacons[K][N],
                    FROM(problem) const double level_m[K][N],
                    FROM(problem) const double shifted[K][N],
                    FROM(problem) const double freed[K][N],
                    FROM(problem) const double mean[K][U],
                    FROM(problem) const double precision[K][U], FROM(problem) integer absorbed,
                    double unknowns[K][U], const complex128 places[K][N],
                    const complex128 track_slopes[S][N][P], double error_m[K][N], integer iteration,
                    Tuning tuning, RENAMED(tuning) NoiseModel model, SCRATCH double sigma_m[K],
                    SCRATCH double weights[N], SCRATCH double work[4 + U][U],
                    SCRATCH integer free[U]) {
  if (U != P + HEIGHT + H + A || (S != K && S != 1)) return false;
#define CANDIDATE(k)                                                                      \
  &(Candidate){N, A, H, P, U, range_m, *links, *height_basis, level_m[k], shifted[k],     \
               mean[k], precision[k], beacons[k], places[k], *track_slopes[k % S],        \
               unknowns[k], error_m[k], tuning.tiny_m}
  bool is_settled = true;
  for (extent k = 0; k < K; k++) {
    double change_m = renew_errors(CANDIDATE(k));
    sigma_m[k] = robust_sigma(N, error_m[k], absorbed, model, weights);
    is_settled &= change_m < tuning.converged_sigmas * sigma_m[k];
  }
  if (is_settled || iteration >= tuning.iterations) return false;
  for (extent k = 0; k < K; k++) {
    double early_m = deviation(N, error_m[k]) * pow(tuning.annealing, iteration);
    find_weights(N, error_m[k], freed[k], greater(sigma_m[k], early_m), model, weights);
    step(CANDIDATE(k), weights, tuning.damping, *work, free);
  }
  return true;
}

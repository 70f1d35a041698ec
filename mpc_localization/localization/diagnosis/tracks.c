#include <float.h>

#include "linear_algebra.h"

enum { SHIFT_X, SHIFT_Y, SCALE, YAWS };
enum { TURN, DRIFT, TURN_SCALE, WALK }; /* of the yaws */

typedef struct {
  double drift_rad_per_m, turn_scale, yaw_walk_rad_per_root_m, yaw_walk_rad_per_root_rad;
} Tuning;

static double norm(complex128 z) { return square(creal(z)) + square(cimag(z)); }

static complex128 turn_by(double angle) { return CMPLX(cos(angle), sin(angle)); }

KERNEL double _yaw_basis(extent N, const complex128 place[N], const double yaw_rad[N],
                         Tuning tuning, FROM(tuning) integer yaw_knots, OUT complex128 steps[N],
                         OUT double basis[N][WALK + yaw_knots], SCRATCH double variance[N]) {
  double travel_m = 0, turned_rad = 0, total = 0;
  for (extent n = 0; n < N; n++) {
    if (n > 0) steps[n] = place[n] - place[n - 1], turned_rad += fabs(yaw_rad[n] - yaw_rad[n - 1]);
    travel_m += sqrt(norm(steps[n]));
    variance[n] = total = square(tuning.yaw_walk_rad_per_root_m) * travel_m +
                          square(tuning.yaw_walk_rad_per_root_rad) * turned_rad;
    basis[n][TURN] = 1, basis[n][DRIFT] = tuning.drift_rad_per_m * travel_m;
    basis[n][TURN_SCALE] = tuning.turn_scale * yaw_rad[n];
  }
  double knots_per_variance = yaw_knots / greater(total, DBL_EPSILON);
  for (extent n = 0; n < N; n++)
    for (extent knot = 0; knot < yaw_knots; knot++)
      basis[n][WALK + knot] =
          clip(variance[n] * knots_per_variance - knot, 0, 1) * sqrt(total / yaw_knots);
  for (extent j = DRIFT; j < WALK + yaw_knots; j++) {
    double sum = 0;
    for (extent n = 0; n < N; n++) sum += basis[n][j];
    for (extent n = 0; n < N; n++) basis[n][j] -= sum / N;
  }
  return travel_m;
}

KERNEL void _shapes(extent N, extent J, extent D, extent T, const complex128 steps[N],
                    const double yaw_basis[N][J], const double drifts[D], const complex128 turns[T],
                    OUT complex128 shapes[T * D][N], SCRATCH complex128 shape[N]) {
  for (extent d = 0; d < D && J > DRIFT; d++) {
    complex128 place = 0, centre = 0;
    for (extent n = 0; n < N; n++)
      centre += shape[n] = place += steps[n] * turn_by(drifts[d] * yaw_basis[n][DRIFT]);
    centre /= N;
    for (extent t = 0; t < T; t++)
      for (extent n = 0; n < N; n++) shapes[t * D + d][n] = turns[t] * (shape[n] - centre);
  }
}

KERNEL void _regress(extent K, extent N, extent J, const complex128 steps[N],
                     const double yaw_basis[N][J], const double precision[J], double walk,
                     const complex128 places[K][N], OUT double unknowns[K][YAWS + J],
                     SCRATCH double normal[J][J], SCRATCH complex128 turns[N]) {
  for (extent n = 0; n < N; n++)
    for (extent j = 0; j < J; j++)
      add_scaled(j + 1, normal[j], yaw_basis[n][j] * sqrt(norm(steps[n])) / walk, yaw_basis[n]);
  for (extent j = 0; j < J; j++) normal[j][j] += precision[j];
  cholesky(J, normal);
  for (extent k = 0; k < K && N > 0 && J > TURN; k++) {
    complex128 sum = 0;
    for (extent n = 1; n < N; n++)
      sum += turns[n] = (places[k][n] - places[k][n - 1]) * conj(steps[n]);
    complex128 back = turn_by(-carg(sum));
    for (extent n = 1; n < N; n++) {
      double weighted = carg(turns[n] * back) * sqrt(norm(steps[n])) / walk;
      add_scaled(J, unknowns[k] + YAWS, weighted, yaw_basis[n]);
    }
    cholesky_solve(J, normal, unknowns[k] + YAWS);
    unknowns[k][SHIFT_X] = creal(places[k][N / 2]), unknowns[k][SHIFT_Y] = cimag(places[k][N / 2]);
    unknowns[k][YAWS + TURN] += carg(sum);
  }
}

KERNEL void _bend(extent K, extent N, extent J, const complex128 steps[N],
                  const double yaw_basis[N][J], const double unknowns[K][YAWS + J],
                  OUT complex128 places[K][N], OUT complex128 slopes[K][N][YAWS + J],
                  SCRATCH complex128 sums[YAWS + J]) {
  for (extent k = 0; k < K && N > 0; k++) {
    double scale = 1 + unknowns[k][SCALE];
    complex128 shift = CMPLX(unknowns[k][SHIFT_X], unknowns[k][SHIFT_Y]);
    memset(sums, 0, (YAWS + J) * sizeof *sums);
    for (extent n = 0; n < N; n++) {
      complex128 step = steps[n] * turn_by(dot(J, unknowns[k] + YAWS, yaw_basis[n]));
      complex128 turned = scale * CMPLX(-cimag(step), creal(step));
      sums[SCALE] += step;
      for (extent j = 0; j < J; j++) sums[YAWS + j] += turned * yaw_basis[n][j];
      memcpy(slopes[k][n], sums, (YAWS + J) * sizeof *sums);
    }
    memcpy(sums, slopes[k][N / 2], (YAWS + J) * sizeof *sums);
    for (extent n = 0; n < N; n++) {
      for (extent j = SCALE; j < YAWS + J; j++) slopes[k][n][j] -= sums[j];
      slopes[k][n][SHIFT_X] = 1, slopes[k][n][SHIFT_Y] = I;
      places[k][n] = scale * slopes[k][n][SCALE] + shift;
    }
  }
}

/* The shift that best takes one shape to its ranges; returns the misfit that is left. */
static double fit_shift(extent N, const complex128 shape[N], const complex128 beacons[N],
                        const double flat_m[N], const double share[N], double least_m,
                        complex128 *shift) {
  complex128 centre = 0, pull = 0, skew = 0;
  double spread = square(least_m), misfit = 0;
  for (extent n = 0; n < N; n++) centre += share[n] * (beacons[n] - shape[n]);
  for (extent n = 0; n < N; n++) {
    complex128 seen = beacons[n] - shape[n] - centre;
    double x = creal(seen), y = cimag(seen);
    pull += share[n] * (norm(seen) - square(flat_m[n])) * seen;
    spread += share[n] * norm(seen);
    skew += share[n] * CMPLX(x * x - y * y, 2 * x * y);
  }
  *shift = centre + (spread * pull - skew * conj(pull)) / (square(spread) - norm(skew));
#pragma omp simd reduction(+ : misfit)
  for (extent n = 0; n < N; n++)
    misfit += share[n] * fabs(sqrt(norm(beacons[n] - shape[n] - *shift)) - flat_m[n]);
  return misfit;
}

KERNEL void _place_rigidly(extent K, extent N, extent S, const complex128 shapes[S][N],
                           const complex128 beacons[K][N], const double flat_m[K][N],
                           const double shares[K][N], double least_m, OUT complex128 places[K][N]) {
  for (extent k = 0; k < K; k++) {
    double least = INFINITY;
    for (extent s = 0; s < S; s++) {
      complex128 shift;
      double misfit = fit_shift(N, shapes[s], beacons[k], flat_m[k], shares[k], least_m, &shift);
      if (s > 0 && !(misfit < least)) continue;
      least = misfit;
      for (extent n = 0; n < N; n++) places[k][n] = shift + shapes[s][n];
    }
  }
}

static complex128 fix_on_circle(extent N, const complex128 beacons[N], const double flat_m[N],
                                const double used[N], extent T, const complex128 bearings[T]) {
  extent nearest = 0;
  for (extent n = 1; n < N; n++)
    if (used[n] > 0 && (!(used[nearest] > 0) || flat_m[n] < flat_m[nearest])) nearest = n;
  complex128 best = 0;
  double least = INFINITY;
  for (extent t = 0; t < T; t++) {
    complex128 place = beacons[nearest] + flat_m[nearest] * bearings[t];
    double misfit = 0;
    for (extent n = 0; n < N && misfit < least; n++)
      misfit += used[n] * sqrt(fabs(flat_m[n] - sqrt(norm(place - beacons[n]))));
    if (t == 0 || misfit < least) least = misfit, best = place;
  }
  return best;
}

KERNEL void _fix_on_circles(extent K, extent N, extent T, const integer cell[N],
                            const complex128 beacons[K][N], const double flat_m[K][N],
                            const double used[K][N], const complex128 bearings[T],
                            OUT complex128 places[K][N]) {
  for (extent first = 0, end = 0; first < N; first = end) {
    while (end < N && cell[end] == cell[first]) end++;
    for (extent k = 0; k < K; k++) {
      complex128 fix = fix_on_circle(end - first, beacons[k] + first, flat_m[k] + first,
                                     used[k] + first, T, bearings);
      for (extent n = first; n < end; n++) places[k][n] = fix;
    }
  }
}

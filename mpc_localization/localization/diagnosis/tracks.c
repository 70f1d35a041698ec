#include "linear_algebra.h"

enum { SHIFT_X, SHIFT_Y, SCALE, YAWS };

static double norm(complex128 z) { return square(creal(z)) + square(cimag(z)); }

KERNEL void _bend(extent K, extent N, extent J, const complex128 steps[N],
                  const double yaw_basis[N][J], const double unknowns[K][YAWS + J],
                  OUT complex128 places[K][N], OUT complex128 slopes[K][N][YAWS + J],
                  SCRATCH complex128 sums[YAWS + J]) {
  for (extent k = 0; k < K && N > 0; k++) {
    double scale = 1 + unknowns[k][SCALE];
    memset(sums, 0, (YAWS + J) * sizeof *sums);
    for (extent n = 0; n < N; n++) {
      double yaw = dot(J, unknowns[k] + YAWS, yaw_basis[n]);
      complex128 step = steps[n] * CMPLX(cos(yaw), sin(yaw));
      complex128 turned = scale * CMPLX(-cimag(step), creal(step));
      sums[SCALE] += step;
      for (extent j = 0; j < J; j++) sums[YAWS + j] += turned * yaw_basis[n][j];
      memcpy(slopes[k][n], sums, (YAWS + J) * sizeof *sums);
    }
    memcpy(sums, slopes[k][N / 2], (YAWS + J) * sizeof *sums);
    for (extent n = 0; n < N; n++) {
      for (extent j = SCALE; j < YAWS + J; j++) slopes[k][n][j] -= sums[j];
      slopes[k][n][SHIFT_X] = 1, slopes[k][n][SHIFT_Y] = I;
      places[k][n] = scale * slopes[k][n][SCALE] + CMPLX(unknowns[k][SHIFT_X], unknowns[k][SHIFT_Y]);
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

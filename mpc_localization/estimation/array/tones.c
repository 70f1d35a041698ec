#include "products.h"

typedef struct {
  integer reach;
  double steepness, step_m, wrap_sign;
} Interpolation;

/* The weight of a row that lies `offset` steps before the length, and its slope.
 * `wave` is exp(j pi offset), which only changes its sign from row to row. */
static void tap(Interpolation interpolation, double offset, complex128 wave, double weights[2]) {
  double share = offset / interpolation.reach;
  double root = sqrt(greater(1 - square(share), 0));
  double window = exp(interpolation.steepness * (root - 1));
  double sinc = offset ? cimag(wave) / (M_PI * offset) : 1;
  double sinc_slope = offset ? (creal(wave) - sinc) / offset : 0;
  double fall = interpolation.steepness * share / greater(root * interpolation.reach, 1);
  weights[0] = sinc * window;
  weights[1] = (sinc_slope - sinc * fall) * window / interpolation.step_m;
}

VECTORISED
KERNEL void _between_rows(extent P, extent G, extent F, Interpolation interpolation,
                          const float table[G][F], const double length_m[P],
                          OUT float turned[P][2][F]) {
  for (extent p = 0; p < P && G; p++) {
    double place = length_m[p] / interpolation.step_m;
    place -= 2 * G * floor(place / (2 * G));
    if (!(place >= 0 && place <= 2 * G)) {
      for (extent f = 0; f < F; f++) turned[p][0][f] = turned[p][1][f] = NAN;
      continue;
    }
    integer nearest = rint(place), first = (integer)place + 1 - interpolation.reach;
    complex128 wave = phasor(M_PI * (place - nearest));
    for (integer row = first; row < first + 2 * interpolation.reach; row++) {
      integer lapped = (row % (2 * G) + 2 * G) % (2 * G);
      double weights[2], sign = lapped < G ? 1 : interpolation.wrap_sign;
      tap(interpolation, place - row, (row - nearest) % 2 ? -wave : wave, weights);
      float value = sign * weights[0], slope = sign * weights[1];
      const float *source = table[lapped % G];
#pragma omp simd
      for (extent f = 0; f < F; f++) {
        turned[p][0][f] += value * source[f];
        turned[p][1][f] += slope * source[f];
      }
    }
  }
}

VECTORISED
KERNEL void _folded(extent F, extent M, const complex64 response[F][M], const complex64 turn[F],
                    OUT complex64 folded[F][M]) {
  for (extent f = 0; f < F; f++) {
    complex64 own = productf(turn[f], CMPLXF(0.5, 0.5));
    complex64 mirrored = productf(turn[F - 1 - f], CMPLXF(0.5, -0.5));
    for (extent m = 0; m < M; m++)
      folded[f][m] = productf(own, response[f][m]) + productf(mirrored, response[F - 1 - f][m]);
  }
}

KERNEL void _even_correlations(extent N, integer lags, double wavenumber, const double onset_m[N],
                               const double decay_m[N], OUT complex128 correlations[N][lags]) {
  for (extent n = 0; n < N; n++) {
    complex128 delay = 1, step = phasor(-wavenumber * onset_m[n]);
    for (extent lag = 0; lag < lags; lag++, delay = product(delay, step)) {
      double spread = lag * wavenumber * decay_m[n], share = 2 - 2.0 * lag / lags;
      correlations[n][lag] = product(delay, CMPLX(1, -spread)) * (share / (1 + square(spread)));
    }
  }
}

KERNEL void _separation(extent N, extent M, const double length_m[N], const double others_m[M],
                        double window_m, double cell_m, OUT double cells[N][M]) {
  for (extent n = 0; n < N; n++)
    for (extent m = 0; m < M; m++) {
      double apart = fabs(length_m[n] - others_m[m]);
      if (apart >= window_m) apart = fmod(apart, window_m);
      cells[n][m] = lesser(apart, window_m - apart) / cell_m;
    }
}

/* Complex products without C's checks for infinity, which keep loops from being vectorised. */
#pragma once
#include "kernel.h"

static inline complex128 product(complex128 a, complex128 b) {
  return CMPLX(creal(a) * creal(b) - cimag(a) * cimag(b),
               creal(a) * cimag(b) + cimag(a) * creal(b));
}

static inline complex64 productf(complex64 a, complex64 b) {
  return CMPLXF(crealf(a) * crealf(b) - cimagf(a) * cimagf(b),
                crealf(a) * cimagf(b) + cimagf(a) * crealf(b));
}

static inline double power(complex128 a) { return square(creal(a)) + square(cimag(a)); }
static inline float powerf(complex64 a) { return crealf(a) * crealf(a) + cimagf(a) * cimagf(a); }
static inline complex128 phasor(double angle) { return CMPLX(cos(angle), sin(angle)); }

static inline complex128 inner(extent R, const complex128 a[R], const complex128 b[R]) {
  complex128 sum = 0;
  for (extent r = 0; r < R; r++) sum += product(conj(a[r]), b[r]);
  return sum;
}

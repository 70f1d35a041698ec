#include "kernel.h"

static inline complex128 phasor(double turns) {
  double angle = 2 * M_PI * (turns - rint(turns));
  return CMPLX(cos(angle), sin(angle));
}

enum { LANES = 8 };

/* Each of LANES tones steps on by a multiplication, which errs by about 1e-16. */
VECTORISED
KERNEL void _on_tones(extent P, const complex128 gain[P], const double delay_s[P], double first_hz,
                      double step_hz, integer tones, OUT complex128 response[tones],
                      SCRATCH double sums[tones / LANES + 1][2][LANES]) {
  for (extent p = 0; p < P; p++) {
    complex128 value = gain[p] * phasor(-first_hz * delay_s[p]), stride = 1;
    complex128 step = phasor(-step_hz * delay_s[p]);
    double real[LANES], imaginary[LANES];
    for (int lane = 0; lane < LANES; lane++, stride *= step) {
      real[lane] = creal(value * stride);
      imaginary[lane] = cimag(value * stride);
    }
    for (extent block = 0; block <= tones / LANES; block++)
#pragma omp simd
      for (int lane = 0; lane < LANES; lane++) {
        double x = real[lane], y = imaginary[lane];
        sums[block][0][lane] += x;
        sums[block][1][lane] += y;
        real[lane] = x * creal(stride) - y * cimag(stride);
        imaginary[lane] = x * cimag(stride) + y * creal(stride);
      }
  }
  for (extent f = 0; f < tones; f++)
    response[f] = CMPLX(sums[f / LANES][0][f % LANES], sums[f / LANES][1][f % LANES]);
}

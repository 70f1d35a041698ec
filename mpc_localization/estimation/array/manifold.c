#include "linear_algebra.h"
#include "products.h"

KERNEL void _formula_waves(extent N, extent A, extent R, FROM(ports) const double wave_phases[R][3],
                           FROM(ports) const double boresights[R][3],
                           FROM(ports) const double exponent[R], FROM(ports) const double floor[R],
                           FROM(ports) const complex128 polarised[A][R],
                           FROM(ports) double least_closeness, const double directions[N][2],
                           bool sloped, OUT complex128 waves[N][1 + 2 * sloped][A][R]) {
  for (extent n = 0; n < N; n++) {
    double cos_az = cos(directions[n][0]), sin_az = sin(directions[n][0]);
    double cos_el = cos(directions[n][1]), sin_el = sin(directions[n][1]);
    double units[3][3] = {{cos_el * cos_az, cos_el * sin_az, sin_el},
                          {-cos_el * sin_az, cos_el * cos_az, 0},
                          {-sin_el * cos_az, -sin_el * sin_az, cos_el}};
    for (extent r = 0; r < R; r++) {
      double closeness = greater((1 + dot(3, units[0], boresights[r])) / 2, least_closeness);
      double lobe = floor[r] < 1 ? (1 - floor[r]) * exp(exponent[r] * log(closeness)) : 0;
      double gain = floor[r] + lobe, steepness = lobe * exponent[r] / (2 * closeness);
      complex128 phase = phasor(dot(3, units[0], wave_phases[r]));
      for (extent a = 0; a < A; a++) {
        complex128 wave = product(phase, polarised[a][r]);
        waves[n][0][a][r] = gain * wave;
        for (int i = 1; sloped && i < 3; i++)
          waves[n][i][a][r] = product(wave, CMPLX(steepness * dot(3, units[i], boresights[r]),
                                                  gain * dot(3, units[i], wave_phases[r])));
      }
    }
  }
}

KERNEL void _normalise(extent N, extent E, extent A, extent R, complex128 waves[N][E][A][R],
                       double faintest, double heard_well, double deafness_db,
                       OUT double deafness[N][E]) {
  for (extent n = 0; n < N && E; n++) {
    complex128 *value = waves[n][0][0];
    double heard = creal(inner(A * R, value, value)) + faintest, scale = 1 / sqrt(heard);
    double per_log = heard < heard_well ? 10 / M_LN10 / deafness_db : 0;
    if (per_log) deafness[n][0] = per_log * log(heard_well / heard);
    for (extent i = 0; i < A * R; i++) value[i] *= scale;
    for (extent e = 1; e < E; e++) {
      complex128 *slope = waves[n][e][0];
      double growth = scale * creal(inner(A * R, value, slope));
      for (extent i = 0; i < A * R; i++) slope[i] = scale * slope[i] - growth * value[i];
      deafness[n][e] = -2 * per_log * growth;
    }
  }
}

KERNEL void _orthonormalise(extent N, extent A, extent R, complex128 vectors[N][A][R],
                            double tiny) {
  for (extent n = 0; n < N; n++)
    for (extent a = 0; a < A; a++) {
      complex128 *first = vectors[n][0], *vector = vectors[n][a];
      if (a) {
        complex128 shared = inner(R, first, vector);
        for (extent r = 0; r < R; r++) vector[r] -= product(shared, first[r]);
      }
      double scale = 1 / (sqrt(creal(inner(R, vector, vector))) + tiny);
      for (extent r = 0; r < R; r++) vector[r] *= scale;
    }
}

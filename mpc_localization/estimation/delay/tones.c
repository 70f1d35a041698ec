/* From tones to delay bins, and from fitted pulses to paths; see tones.py. */
#include "fourier.h"
#include "ranking.h"

/* The greatest real or imaginary part; NaN if one is not finite. */
static inline double peak_part(const double *parts, extent count) {
  double peak = 0, poison = 0;
#pragma omp simd reduction(max : peak) reduction(+ : poison)
  for (extent n = 0; n < count; n++) peak = greater(peak, fabs(parts[n])), poison += 0 * parts[n];
  return peak + poison;
}

KERNEL double bin_tones(extent P, extent N, extent M, const complex128 tones[P][N],
                        FROM(grid) const integer order[N],
                        FROM(grid.bins.transform) const double turns[2][M],
                        FROM(grid.bins.transform) const double chirps[2][2][N],
                        FROM(grid.bins.transform) const double chirp_filter[2][M],
                        OUT double data[N][2 * P], SCRATCH double room[4][M]) {
  double scale = peak_part((const double *)tones, 2 * P * N);
  if (!(scale > 0) || M < N || M % 4) return scale;
  Fourier fourier = {M, turns[0], turns[1]};
  Signal x = {room[0], room[1]}, spare = {room[2], room[3]};
  for (extent port = 0; port < P; port++) {
    for (extent n = 0; n < N; n++) {
      complex128 tone = tones[port][order[n] >= 0 && order[n] < N ? order[n] : 0] / scale;
      x.re[n] = creal(tone), x.im[n] = cimag(tone);
    }
    transform_any(&fourier, N, chirps[0][0], chirp_filter[0], &x, &spare);
    for (extent n = 0; n < N; n++) data[n][2 * port] = x.re[n], data[n][2 * port + 1] = x.im[n];
  }
  return scale;
}

KERNEL void path_columns(extent K, extent C, const double delays[K], const double amplitudes[K][C],
                         const double snr[K], const double deviations[K],
                         FROM(grid.bins) integer count, FROM(grid) double bin_m,
                         FROM(grid) double carrier_hz, FROM(grid) double bandwidth_hz, double scale,
                         OUT double length_m[K], OUT double gain_db[K], OUT double phase_rad[K],
                         OUT double snr_db[K], OUT double sigma_m[K], SCRATCH double earliness[K],
                         SCRATCH integer order[K]) {
  if (C < 2) return;
  for (extent k = 0; k < K; k++)
    earliness[k] = count * floor((delays[k] + 0.5) / count) - delays[k];
  rank(earliness, K, K, order);
  double scale_db = 20 * log10(scale), carrier_turns = carrier_hz / bandwidth_hz;
  for (extent i = 0; i < K; i++) {
    extent k = order[i];
    double wrapped = -earliness[k], bins = greater(wrapped, 0);
    double turns = carrier_turns * bins + (wrapped - delays[k]) * (1 - 1.0 / count) / 2;
    turns += atan2(amplitudes[k][1], amplitudes[k][0]) / (2 * M_PI);
    length_m[i] = bins * bin_m;
    gain_db[i] = 10 * log10(2 * dot(amplitudes[k], amplitudes[k], C) / C / count) + scale_db;
    phase_rad[i] = 2 * M_PI * (turns - rint(turns));
    snr_db[i] = 10 * log10(snr[k]);
    sigma_m[i] = deviations[k] * bin_m;
  }
}

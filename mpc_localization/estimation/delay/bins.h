/* Pulses and the matched filter in delay bins; see bins.py. Each column of data is a row here. */
#pragma once
#include "constants.h"
#include "fourier.h"

typedef struct {
  extent count, stride, oversampling;
  double *sin, *cos; /* of pi n / count, times (-1)^n */
  const double *power_filters, *energy_filters;
  Fourier fourier;
  Signal spectrum, filtered, spare;
} Bins;

/* A pulse is height / sin(pi (n - t) / N) but for its sign; sin and cos are those of pi t / N. */
typedef struct {
  double height, height_slope, sin, cos;
} Pulse;

/* The padding repeats bin 0, so that a pulse stays finite there. Its weight is always zero. */
static void set_circle(Bins *bins, const double *sines, const double *cosines) {
  for (extent n = bins->count; n < bins->stride; n++) bins->cos[n] = 1;
  copy(bins->sin, sines, bins->count), copy(bins->cos, cosines, bins->count);
}

static inline double wrap(const Bins *bins, double delay) {
  return delay - bins->count * floor((delay + 0.5) / bins->count);
}

/* A whole number as an index into a circle; 0 if it is not a number. */
static inline extent around(double whole, extent count) {
  extent index = fabs(whole) < INT32_MAX ? (extent)whole % count : 0;
  return index < 0 ? index + count : index;
}

static inline Pulse pulse_at(const Bins *bins, const Constants *c, double delay) {
  double turn = M_PI * (fabs(delay - rint(delay)) < c->OFF_BIN ? delay + 2 * c->OFF_BIN : delay);
  double count = bins->count;
  return (Pulse){sin(turn) / -count, cos(turn) * (M_PI / -count), sin(turn / count),
                 cos(turn / count)};
}

/* Sums over the bins, each times its weight. */
typedef struct {
  double cotangents, cosecants_squared, pulse_slope, slopes_squared;
} PulseSums;

static inline PulseSums sample_pulse(const Bins *bins, Pulse at, const double *weights,
                                     double *pulse, double *slope) {
  const double *sines = bins->sin, *cosines = bins->cos;
  double steepness = at.height * (M_PI / bins->count);
  lanes cotangents = {0}, squares = {0}, mixed = {0}, slopes = {0};
  for (extent n = 0, count = bins->count; n < count; n += LANES) {
    lanes cosecant = 1 / (at.cos * AT(sines, n) - at.sin * AT(cosines, n));
    lanes cotangent = (at.sin * AT(sines, n) + at.cos * AT(cosines, n)) * cosecant;
    lanes rise = (cotangent * steepness + at.height_slope) * cosecant;
    lanes weight = AT(weights, n), weighted = weight * cosecant;
    AT(pulse, n) = at.height * cosecant, AT(slope, n) = rise;
    cotangents += weight * cotangent, squares += weighted * cosecant;
    mixed += weighted * rise, slopes += weight * rise * rise;
  }
  return (PulseSums){TOTAL(cotangents), TOTAL(squares), at.height * TOTAL(mixed), TOTAL(slopes)};
}

/* The signal of the spectrum, filtered for the delays `shift` grid points after each bin. */
static inline Signal filter(Bins *bins, const double *filters, extent shift) {
  const double *chosen = filters + 2 * (shift - 1) * bins->fourier.size;
  filter_back(&bins->fourier, bins->spectrum, chosen, &bins->filtered, &bins->spare);
  return bins->filtered;
}

FUSED static void matched_power(Bins *bins, const double *data, extent ports, double *power) {
  extent count = bins->count, step = bins->oversampling;
  clear(power, step * count);
  for (extent port = 0; port < ports; port++) {
    const double *re = data + 2 * port * bins->stride, *im = re + bins->stride;
    for (extent n = 0; n < count; n++) power[step * n] += square(re[n]) + square(im[n]);
#pragma omp simd
    for (extent n = 0; n < count; n++)
      put_turned(bins->spectrum, n, re[n], im[n], bins->cos[n], -bins->sin[n]);
    transform_first(&bins->fourier, count, &bins->spectrum, &bins->spare);
    for (extent shift = 1; shift < step; shift++) {
      Signal y = filter(bins, bins->power_filters, shift);
      for (extent n = 0; n < count; n++)
        power[step * n + shift] += square(y.re[n]) + square(y.im[n]);
    }
  }
}

FUSED static void matched_energy(Bins *bins, const double *weights, double *energy) {
  extent count = bins->count, step = bins->oversampling;
  copy(bins->spectrum.re, weights, count);
  clear(bins->spectrum.im, count);
  transform_first(&bins->fourier, count, &bins->spectrum, &bins->spare);
  for (extent shift = 0; shift < step; shift++) {
    const double *part = shift ? filter(bins, bins->energy_filters, shift).re : weights;
    for (extent n = 0; n < count; n++) energy[step * n + shift] = part[n];
  }
}

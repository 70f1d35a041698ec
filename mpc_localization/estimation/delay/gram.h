/* The whitened correlations of pulses, slopes and data: `gram` and `matched` in fit.py.
 *
 * Summing them would take K^2 N operations. But with a = pi (n - t) / N and b = pi (n - u) / N,
 * 1 / (sin a sin b) = (cot a - cot b) / sin(b - a). So the pulses at t and u, of heights h, have
 * the correlation (h(u) f(t) - h(t) f(u)) / sin(pi (t - u) / N), with one sum for each path:
 * f(t) = h(t) sum(precision cot a). Derivatives by t and u give the slopes' correlations.
 * Only a narrow band of close pairs is summed, and nothing is neglected.
 */
#pragma once
#include "background.h"

typedef struct {
  extent columns;
  const double *data;
  double *rows;                   /* K pulses, then K slopes, not whitened */
  double *weighted;               /* the data times the precision */
  double *block;                  /* for each bin of the block: the rows and the data, whitened */
  double *h, *dh, *f, *df, *sin, *cos;
  System system; /* 2K rows; its columns are the pulses, the slopes, the data and K spare ones */
} Gram;

static Gram take_gram(Arena *arena, const Bins *bins, extent most, extent columns, extent block) {
  extent width = padded(2 * most + columns);
  return (Gram){.columns = columns,
                .rows = take(arena, 2 * most * bins->stride),
                .weighted = take(arena, columns * bins->stride),
                .block = take(arena, block * width),
                .h = take(arena, most),
                .dh = take(arena, most),
                .f = take(arena, most),
                .df = take(arena, most),
                .sin = take(arena, most),
                .cos = take(arena, most),
                .system = take_system(arena, 2 * most, width + most)};
}

static inline extent spare_column(const Gram *gram, extent paths) {
  return padded(2 * paths + gram->columns);
}

static inline void weigh(double *target, const double *row, const double *precision, extent count) {
#pragma omp simd
  for (extent n = 0; n < count; n++) target[n] = row[n] * precision[n];
}

FUSED static void weigh_data(Gram *gram, const Bins *bins, const double *precision) {
  for (extent column = 0; column < gram->columns; column++)
    weigh(gram->weighted + column * bins->stride, gram->data + column * bins->stride,
          precision, bins->count);
}

/* The sums over the bins of path j's pulse and slope, times those of path k, for k after j. */
static inline void sum_pair(Gram *gram, const Bins *bins, const double *precision, extent paths,
                            extent j, extent k) {
  const double *pulse = gram->rows + j * bins->stride, *slope = pulse + paths * bins->stride;
  const double *other = gram->rows + k * bins->stride, *other_slope = other + paths * bins->stride;
  lanes both = {0}, to_slope = {0}, from_slope = {0}, slopes = {0};
  for (extent n = 0; n < bins->count; n += LANES) {
    lanes p = AT(pulse, n) * AT(precision, n), s = AT(slope, n) * AT(precision, n);
    both += p * AT(other, n), to_slope += p * AT(other_slope, n);
    from_slope += s * AT(other, n), slopes += s * AT(other_slope, n);
  }
  row_of(&gram->system, j)[k] = TOTAL(both);
  row_of(&gram->system, j)[paths + k] = TOTAL(to_slope);
  row_of(&gram->system, k)[paths + j] = TOTAL(from_slope);
  row_of(&gram->system, paths + j)[paths + k] = TOTAL(slopes);
}

/* Samples path k, and correlates it with itself and with the data. */
static inline void sum_path(Gram *gram, const Bins *bins, const double *precision, extent paths,
                            extent k, Pulse at) {
  extent stride = bins->stride;
  double *pulse = gram->rows + k * stride, *slope = pulse + paths * stride, products[2][2];
  PulseSums sums = sample_pulse(bins, at, precision, pulse, slope);
  gram->h[k] = at.height, gram->dh[k] = at.height_slope;
  gram->sin[k] = at.sin, gram->cos[k] = at.cos;
  gram->f[k] = at.height * sums.cotangents;
  gram->df[k] = at.height_slope * sums.cotangents +
                at.height * (M_PI / bins->count) * sums.cosecants_squared;
  row_of(&gram->system, k)[k] = square(at.height) * sums.cosecants_squared;
  row_of(&gram->system, k)[paths + k] = sums.pulse_slope;
  row_of(&gram->system, paths + k)[paths + k] = sums.slopes_squared;
  for (extent column = 0; column < gram->columns; column += 2) {
    const double *port = gram->weighted + column * stride;
    cross_products(pulse, slope, port, port + stride, bins->count, products);
    copy(row_of(&gram->system, k) + 2 * paths + column, products[0], 2);
    copy(row_of(&gram->system, paths + k) + 2 * paths + column, products[1], 2);
  }
}

/* Adds path j against every path, by the closed form, but for those within `near`, as a sine. */
static inline void correlate_apart(Gram *gram, extent paths, extent j, double rate, double near) {
  const double *h = gram->h, *dh = gram->dh, *f = gram->f, *df = gram->df;
  const double *sines = gram->sin, *cosines = gram->cos;
  double *pulse_row = row_of(&gram->system, j), *slope_row = row_of(&gram->system, paths + j);
#pragma omp simd
  for (extent k = 0; k < paths; k++) {
    double sine = sines[j] * cosines[k] - cosines[j] * sines[k];
    double turning = rate * (cosines[j] * cosines[k] + sines[j] * sines[k]);
    double inverse = fabs(sine) < near ? 0 : 1 / sine;
    double both = (h[k] * f[j] - h[j] * f[k]) * inverse;
    double by_own = (h[k] * df[j] - dh[j] * f[k] - both * turning) * inverse;
    double by_other = (dh[k] * f[j] - h[j] * df[k] + both * turning) * inverse;
    double slopes = dh[k] * df[j] - dh[j] * df[k] + turning * (by_own - by_other);
    pulse_row[k] += both, pulse_row[paths + k] += by_other;
    slope_row[paths + k] += slopes * inverse - both * rate * rate;
  }
}

/* Adds what the bins of the whitener's block hold. */
static inline void correlate_block(Gram *gram, const Bins *bins, const Whitener *whitener,
                                   extent paths) {
  extent width = 2 * paths + gram->columns, stride = spare_column(gram, paths);
  System block = whitener->block;
  block.rows = gram->block, block.stride = stride;
  for (extent b = 0; b < whitener->size; b++) {
    double *row = row_of(&block, b);
    extent bin = whitener->first + b;
    clear(row + width, stride - width);
    for (extent i = 0; i < 2 * paths; i++) row[i] = gram->rows[i * bins->stride + bin];
    for (extent i = 0; i < gram->columns; i++)
      row[2 * paths + i] = gram->data[i * bins->stride + bin];
    add_rows(row, over_pivots(&whitener->block, b, b, -1), block.rows, b, stride, 0, width);
  }
  for (extent i = 0; i < 2 * paths; i++)
    add_rows(row_of(&gram->system, i), over_pivots(&block, i, whitener->size, 1), block.rows,
             whitener->size, stride, i, width);
}

/* Fills the system's upper triangle and its data columns. weigh_data must have come first. */
FUSED static void correlate(Gram *gram, const Bins *bins, const Constants *c,
                                 const Whitener *whitener, const double *delays, extent paths) {
  double rate = M_PI / bins->count, near = rate * c->SUMMED_WITHIN;
  gram->system.stride = spare_column(gram, paths) + padded(paths);
  clear(gram->system.rows, 2 * paths * gram->system.stride);
  for (extent k = 0; k < paths; k++)
    sum_path(gram, bins, whitener->precision, paths, k, pulse_at(bins, c, delays[k]));
  for (extent j = 0; j < paths; j++) correlate_apart(gram, paths, j, rate, near);
  for (extent j = 0; j < paths; j++)
    for (extent k = j + 1; k < paths; k++) /* with room, lest rounding leave a pair out of both */
      if (fabs(gram->sin[j] * gram->cos[k] - gram->cos[j] * gram->sin[k]) < near + c->TINY_SHARE)
        sum_pair(gram, bins, whitener->precision, paths, j, k);
  if (whitener->size) correlate_block(gram, bins, whitener, paths);
}

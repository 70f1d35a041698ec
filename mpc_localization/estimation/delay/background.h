/* Noise plus decaying dense multipath, and the weights that undo them; see background.py. */
#pragma once
#include "bins.h"
#include "ranking.h"
#include "system.h"

enum { ONSETS = 2 };

typedef struct {
  extent count, steps;
  const double *constants, *variance_table, *sum_table;
} Decays;

typedef struct {
  bool dense;
  double onsets[ONSETS], lowest; /* level */
  double *level, *weights;
  double *shapes, *precision, *pull, *spare; /* to work in */
} Background;

/* The inverse of the covariance: `precision` for single bins, and zero there for a block of `size`
 * from `first` on, whose covariance is factorised. */
typedef struct {
  double *precision;
  extent first, size;
  System block;
} Whitener;

static inline extent shape_count(const Decays *decays) { return 1 + ONSETS * decays->count; }

static Background take_background(Arena *arena, const Bins *bins, const Decays *decays) {
  return (Background){.level = take(arena, bins->stride),
                      .weights = take(arena, shape_count(decays)),
                      .shapes = take(arena, (shape_count(decays) + 1) * bins->stride),
                      .precision = take(arena, bins->stride),
                      .pull = take(arena, bins->stride),
                      .spare = take(arena, 3 * bins->count)};
}

static void make_white(Background *background, const Bins *bins, double noise) {
  background->dense = false;
  background->weights[0] = background->lowest = noise;
  for (extent n = 0; n < bins->count; n++) background->level[n] = noise;
}

static double lower_quartile_level(const double *power, extent count, double *spare) {
  return nth_least(power, count, count / 4, spare) / -log(0.75);
}

/* One of the decays' tables, from bin 0 on, for the shape with this number. */
static inline void look_up(const Decays *decays, const double *table, const Background *background,
                           extent shape, extent count, double *row) {
  double steps = rint(background->onsets[(shape - 1) / decays->count] * decays->steps);
  extent part = around(steps, decays->steps), start = around(-floor(steps / decays->steps), count);
  table += (part * decays->count + (shape - 1) % decays->count) * count;
  copy(row, table + start, count - start);
  copy(row + count - start, table, start);
}

static inline void sum_shapes(Background *background, const Bins *bins, extent shapes) {
  clear(background->level, bins->stride);
  add_rows(background->level, background->weights, background->shapes, shapes, bins->stride, 0,
           bins->count);
}

static inline void update_weights(Background *background, const Bins *bins, extent shapes,
                                  const double *power) {
  sum_shapes(background, bins, shapes);
#pragma omp simd
  for (extent n = 0; n < bins->count; n++) {
    double precision = background->precision[n] = 1 / background->level[n];
    background->pull[n] = power[n] * precision * precision;
  }
  for (extent j = 0; j < shapes; j += 2) { /* a row of zeros follows the last shape */
    const double *shape = background->shapes + j * bins->stride;
    double products[2][2];
    cross_products(shape, shape + bins->stride, background->pull, background->precision,
                   bins->count, products);
    background->weights[j] *= products[0][0] / products[0][1];
    if (j + 1 < shapes) background->weights[j + 1] *= products[1][0] / products[1][1];
  }
}

static inline double negative_log_likelihood(const double *power, const double *level,
                                             extent count) {
  double total = 0, product = 1;
#pragma omp simd reduction(+ : total)
  for (extent n = 0; n < count; n++) total += power[n] / level[n];
  for (extent n = 0; n < count; n++) { /* eight levels share a logarithm, and cannot overflow */
    product *= level[n];
    if (n % 8 == 7) total += log(product), product = 1;
  }
  return total + log(product);
}

/* Fits the weights for the onsets that are set; false if white noise does about as well. */
FUSED static bool fit_background(Background *background, const Bins *bins,
                                      const Decays *decays, const Constants *c,
                                      const double *power) {
  extent count = bins->count, shapes = shape_count(decays);
  double total = sum(power, count), *weights = background->weights;
  for (extent n = 0; n < count; n++) background->shapes[n] = 1;
  for (extent j = 1; j < shapes; j++) {
    double *shape = background->shapes + j * bins->stride;
    look_up(decays, decays->variance_table, background, j, count, shape);
    weights[j] = background->dense ? greater(weights[j], c->SEED_SHARE * weights[0])
                                   : total / (shapes - 1) / sum(shape, count);
  }
  if (!background->dense) weights[0] = lower_quartile_level(power, count, background->spare);
  for (integer update = 0; update < c->UPDATES; update++)
    update_weights(background, bins, shapes, power);
  sum_shapes(background, bins, shapes);
  double lowest = least(background->level, count);
  double missing = greater(c->LEAST_NOISE_SHARE * lowest - weights[0], 0);
  weights[0] += missing;
  background->lowest = lowest + missing;
  for (extent n = 0; n < count; n++) background->level[n] += missing;
  double white = count * (log(total / count) + 1);
  double gain = white - negative_log_likelihood(power, background->level, count);
  return background->dense = gain > c->DENSE_EVIDENCE;
}

FUSED static void whiten(Whitener *whitener, const Bins *bins, const Background *background) {
  whitener->size = 0;
#pragma omp simd
  for (extent n = 0; n < bins->count; n++) whitener->precision[n] = 1 / background->level[n];
}

/* Also undoes the correlation of the bins around the first onset. */
FUSED static void whiten_exactly(Whitener *whitener, const Bins *bins, const Decays *decays,
                                      const Constants *c, const Background *background) {
  whiten(whitener, bins, background);
  if (!background->dense) return;
  extent count = bins->count, size = whitener->size = lesser(c->BLOCK_SIZE, count);
  extent first = lesser(greater(0, trunc(background->onsets[0]) - c->BLOCK_LEAD), count - size);
  whitener->first = first;
  double *sums = background->spare, *shape = sums + count;
  clear(sums, size);
  for (extent j = 1; j < shape_count(decays); j++) {
    look_up(decays, decays->sum_table, background, j, count, shape);
    for (extent i = 0; i < size; i++) sums[i] += background->weights[j] * shape[first + i];
  }
  for (extent i = 0; i < size; i++) {
    double *row = row_of(&whitener->block, i);
    row[i] = background->level[first + i] * (1 + c->LOADING);
#pragma omp simd
    for (extent j = i + 1; j < size; j++) row[j] = (sums[i] - sums[j]) / (count * bins->sin[j - i]);
    eliminate(&whitener->block, i, i, size);
  }
  clear(whitener->precision + first, size);
}

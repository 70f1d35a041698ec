/* Peaks of the matched filter that are paths, not sidelobes of one another; see peaks.py. */
#pragma once
#include "bins.h"
#include "ranking.h"

typedef struct {
  extent count;
  double *delays, *heights;
  integer *index;
  double *top_values; /* of every local maximum */
  integer *tops;
} Peaks;

static Peaks take_peaks(Arena *arena, extent grid, extent most) {
  return (Peaks){.delays = take(arena, most),
                 .heights = take(arena, most),
                 .index = take(arena, most),
                 .top_values = take(arena, grid),
                 .tops = take(arena, grid)};
}

/* Lists the local maxima above their thresholds, or the highest of them if they are too many. */
static inline extent list_tops(Peaks *peaks, const double *statistic, const double *threshold,
                               extent grid, extent most) {
  extent above = 0, count = 0;
  for (extent i = 0; i < grid; i++) {
    peaks->tops[above] = i;
    above += statistic[i] > threshold[i];
  }
  for (extent k = 0; k < above; k++) {
    extent i = peaks->tops[count] = peaks->tops[k];
    double value = peaks->top_values[count] = statistic[i];
    count += (value > statistic[i ? i - 1 : grid - 1]) &
             (value >= statistic[i + 1 < grid ? i + 1 : 0]);
  }
  bool too_many = count > most;
  if (too_many) count = rank(peaks->top_values, count, most, peaks->index);
  for (extent k = 0; k < count; k++) peaks->index[k] = peaks->tops[too_many ? peaks->index[k] : k];
  return count;
}

static inline double vertex(const Constants *c, const double *statistic, extent i, extent grid) {
  double left = sqrt(statistic[i ? i - 1 : grid - 1]), centre = sqrt(statistic[i]);
  double right = sqrt(statistic[i + 1 < grid ? i + 1 : 0]);
  return i + 0.5 * (left - right) / lesser(left - 2 * centre + right, -c->TINY_SHARE * centre);
}

static inline bool is_clear(const Peaks *peaks, const Constants *c, extent k, extent count,
                            double period) {
  double steepness = M_PI / c->SIDELOBE_CLEARANCE, higher = 0;
#pragma omp simd reduction(+ : higher)
  for (extent j = 0; j < count; j++) {
    double apart = fabs(peaks->delays[k] - peaks->delays[j]);
    double falloff = steepness * lesser(apart, period - apart);
    higher += peaks->heights[k] * greater(falloff, 1) >= peaks->heights[j] ? 0.0 : 1.0;
  }
  return higher == 0;
}

FUSED static void find_peaks(Peaks *peaks, const Bins *bins, const Constants *c,
                                  const double *statistic, const double *threshold,
                                  const double *power) {
  extent grid = bins->oversampling * bins->count;
  extent count = list_tops(peaks, statistic, threshold, grid, c->MOST_PEAKS);
  for (extent k = 0; k < count; k++) {
    peaks->delays[k] = vertex(c, statistic, peaks->index[k], grid) / bins->oversampling;
    peaks->heights[k] = sqrt(power[peaks->index[k]]);
  }
  peaks->count = 0;
  for (extent k = 0; k < count; k++)
    if (is_clear(peaks, c, k, count, bins->count)) peaks->tops[peaks->count++] = k;
  for (extent k = 0; k < peaks->count; k++) {
    peaks->delays[k] = peaks->delays[peaks->tops[k]];
    peaks->index[k] = peaks->index[peaks->tops[k]];
  }
}

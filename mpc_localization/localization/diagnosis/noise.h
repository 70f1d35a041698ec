/* The twin of noise.py. */
#pragma once
#include "kernel.h"

typedef struct {
  double least_noise_m, tail_dof, tail_peak, blocked_share, blocked_m, wild_share, mad_to_sigma;
} NoiseModel;

static inline double clear_density(double error_m, double sigma_m, NoiseModel model) {
  double base = 1 + square(error_m / sigma_m) / model.tail_dof, power = (model.tail_dof + 1) / 2;
  double tail = power == (int)power ? __builtin_powi(base, power) : pow(base, power);
  return (1 - model.blocked_share) * model.tail_peak / (sigma_m * tail);
}

static inline double faulty_density(double error_m, NoiseModel model) {
  double share = error_m > 0 ? model.blocked_share : model.wild_share;
  return share * model.blocked_m / square(model.blocked_m + fabs(error_m));
}

static inline double weight(double error_m, double sigma_m, NoiseModel model) {
  double clear = clear_density(error_m, sigma_m, model), faulty = faulty_density(error_m, model);
  return clear / (clear + faulty) * (model.tail_dof + 1) /
         (model.tail_dof * square(sigma_m) + square(error_m));
}

/* The value that sorting would put at `place`, by Hoare's selection. It reorders the values. */
static inline double select_value(extent n, double values[n], extent place) {
  for (extent low = 0, high = n - 1; low < high;) {
    double pivot = values[place];
    extent i = low, j = high;
    while (i <= j) {
      while (values[i] < pivot) i++;
      while (pivot < values[j]) j--;
      if (i > j) break;
      double value = values[i];
      values[i++] = values[j], values[j--] = value;
    }
    if (j < place) low = i;
    if (place < i) high = j;
  }
  return values[place];
}

static inline double robust_sigma(extent N, const double error_m[N], integer absorbed,
                                  NoiseModel model, double work[N]) {
  for (extent n = 0; n < N; n++) work[n] = fabs(error_m[n]);
  double median_m = N ? select_value(N, work, clip((N + absorbed) / 2, 0, N - 1)) : 0;
  return greater(model.mad_to_sigma * median_m, model.least_noise_m);
}

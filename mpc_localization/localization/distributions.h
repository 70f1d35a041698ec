/* The twin of distributions.py. */
#pragma once
#include "kernel.h"

static inline double share_below(double sigmas, double logistic_slope) {
  return (1 + tanh(logistic_slope / 2 * sigmas)) / 2;
}

static inline double normal_density(double error, double variance) {
  return exp(-square(error) / (2 * variance)) / sqrt(2 * M_PI * variance);
}

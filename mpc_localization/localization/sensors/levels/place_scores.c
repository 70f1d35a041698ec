#include "terms.h"

/* Finds the best changes to level and exponent, and returns their information's size. */
static double fit(extent K, const double slopes[K], const double misfits[K],
                  const double weights[K], const double prior_variance[2], double change[2]) {
  double on_level = 1 / prior_variance[LEVEL], on_exponent = 1 / prior_variance[EXPONENT];
  double on_both = 0, level_pull = 0, exponent_pull = 0;
  for (extent k = 0; k < K; k++) {
    on_level += weights[k];
    on_both += weights[k] * slopes[k];
    on_exponent += weights[k] * square(slopes[k]);
    level_pull += weights[k] * misfits[k];
    exponent_pull += weights[k] * slopes[k] * misfits[k];
  }
  double determinant = on_level * on_exponent - square(on_both);
  change[LEVEL] = (on_exponent * level_pull - on_both * exponent_pull) / determinant;
  change[EXPONENT] = (on_level * exponent_pull - on_both * level_pull) / determinant;
  return determinant;
}

KERNEL void _score(extent P, extent K, const double points[P][2], const double sources[K][3],
                   const double level_dbm[P][K], const double path_loss[TERMS],
                   const double variance[K], const double prior_variance[2], double reference_m,
                   double stretch, double freedom, OUT double scores[P],
                   SCRATCH double slopes[K], SCRATCH double misfits[K],
                   SCRATCH double weights[K]) {
  for (extent p = 0; p < P; p++) {
    double terms[TERMS], change[2], determinant, tails;
    for (extent k = 0; k < K; k++) {
      path_loss_terms(sources[k], points[p], reference_m, stretch, terms);
      slopes[k] = terms[EXPONENT];
      misfits[k] = level_dbm[p][k] - dot(TERMS, terms, path_loss);
      weights[k] = 1 / variance[k];
    }
    for (int round = 0; round < 2; round++) {
      determinant = fit(K, slopes, misfits, weights, prior_variance, change);
      tails = 1; /* a product, to take one logarithm for all boxes */
      for (extent k = 0; k < K; k++) {
        double scaled = square(misfits[k] - change[LEVEL] - change[EXPONENT] * slopes[k]);
        weights[k] = (freedom + 1) / (freedom * variance[k] + scaled);
        tails *= 1 + scaled / (freedom * variance[k]);
      }
    }
    double loss = (freedom + 1) * log(tails);
    for (int t = LEVEL; t <= EXPONENT; t++) loss += square(change[t]) / prior_variance[t];
    scores[p] = -(loss + log(determinant)) / 2;
  }
}

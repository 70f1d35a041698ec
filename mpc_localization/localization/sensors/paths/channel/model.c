#include "../numerics.h"

typedef struct {
  double odd_share, span_db, farthest;
} GainModel;

KERNEL void _fitness(extent B, extent K, extent M, GainModel model, double scatter_db,
                     RENAMED(detections.sounding.gain_db) const double measured_db[M],
                     FROM(detections) const double clutter[M], const double gain_db[B][K],
                     const double variance[B][K], OUT double fitness[B][K][M]) {
  double odd = model.odd_share / model.span_db;
  for (extent b = 0; b < B; b++)
    for (extent k = 0; k < K; k++) {
      double half_precision = 0.5 / (square(scatter_db) + variance[b][k]);
      double peak = (1 - model.odd_share) * sqrt(half_precision / M_PI);
      for (extent m = 0; m < M; m++) {
        double squared = square(measured_db[m] - gain_db[b][k]) * half_precision;
        fitness[b][k][m] =
            ((squared < model.farthest ? peak * exp(-squared) : 0) + odd) / clutter[m];
      }
    }
}

KERNEL double _raise_clutter(extent M, const double furniture[M], const double share[M],
                             const double per_metre[M], double most_odds, double clutter[M]) {
  double chance = 0;
  for (extent m = 0; m < M; m++) {
    double odds = lesser(furniture[m] / (share[m] * per_metre[m]), most_odds);
    chance += log((1 / share[m] + odds) / (1 + odds));
    clutter[m] *= 1 + odds;
  }
  return chance;
}

#include "numerics.h"

KERNEL void _counts(extent B, extent K, extent M, FROM(prediction) const double due[B][K],
                    FROM(prediction.blend) const double share[B][K],
                    FROM(prediction.rays) const double presence[B][K],
                    FROM(prediction.met) const double open_share[B][K],
                    FROM(association) const double probability[B][K][M],
                    FROM(association) const double found[B][K], double weight,
                    OUT double unassociated[M], OUT double pairings[K][M],
                    OUT double unbiased[K][M], OUT double trials[K], OUT double hits[K]) {
  for (extent k = 0; k < K && B; k++) {
    for (extent m = 0; m < M; m++) {
      unassociated[m] += probability[0][k][m];
      pairings[k][m] = weight * probability[0][k][m];
      unbiased[k][m] = pairings[k][m] * lesser(2 * due[0][k], 1);
    }
    trials[k] = weight * share[0][k] * (presence[0][k] == 1) * open_share[0][k];
    hits[k] = weight * found[0][k] * (trials[k] > 0);
  }
  for (extent m = 0; m < M; m++) unassociated[m] = greater(1 - unassociated[m], 0);
}

KERNEL void _sightings(extent B, extent K, extent M,
                       FROM(prediction.blend) const double gain_db[B][K],
                       FROM(prediction.blend) const double share[B][K],
                       FROM(prediction.rays) const double presence[B][K],
                       FROM(association) const double probability[B][K][M],
                       FROM(association) const double found[B][K],
                       OPTIONAL const double measured_db[M], double weight,
                       OUT double surprise_db[K], OUT double weights[K]) {
  for (extent k = 0; k < K && B; k++) {
    if (measured_db)
      surprise_db[k] =
          dot(M, probability[0][k], measured_db) / (found[0][k] + 1e-9) - gain_db[0][k];
    weights[k] = weight * share[0][k] * (presence[0][k] == 1);
  }
}

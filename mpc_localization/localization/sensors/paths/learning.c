#include "numerics.h"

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

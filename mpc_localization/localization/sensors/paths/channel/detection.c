#include "../numerics.h"

enum { HITS, DUE };

typedef struct {
  double ray_prior_hits, ray_memory, least, most;
} DetectionModel;

KERNEL void _with_records(extent B, extent K, extent R, DetectionModel model,
                          const double records[2][R], const integer rows[B][K],
                          const double typical[B][K], OUT double detection[B][K]) {
  for (extent b = 0; b < B && R; b++)
    for (extent k = 0; k < K; k++) {
      extent row = place(rows[b][k], R);
      double record = (records[HITS][row] + model.ray_prior_hits) /
                      (records[DUE][row] + model.ray_prior_hits);
      detection[b][k] = lesser(typical[b][k] * record, model.most) + model.least;
    }
}

KERNEL void _add_to_records(extent K, extent R, DetectionModel model, double records[2][R],
                            const integer rows[K], const double typical[K], const double hits[K]) {
  double kept = 1 - 1 / model.ray_memory;
  for (extent k = 0; k < K; k++) {
    if (rows[k] <= 0 || rows[k] >= R) continue;
    records[HITS][rows[k]] = kept * records[HITS][rows[k]] + hits[k];
    records[DUE][rows[k]] = kept * records[DUE][rows[k]] + typical[k];
  }
}

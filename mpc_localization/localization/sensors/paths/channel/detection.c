#include "../numerics.h"

enum { HITS, DUE };

typedef struct {
  double prior_trials, memory, ray_prior_hits, ray_memory, least, most;
} DetectionModel;

KERNEL void _learn_curve(extent E, extent K, DetectionModel model, const double prior[E + 1],
                         const double edges_db[E], double counts[2][E + 1],
                         const double margin_db[K], const double trials[K], const double hits[K],
                         OUT double curve[E + 1]) {
  double kept = 1 - 1 / model.memory;
  for (extent e = 0; e <= E; e++) counts[HITS][e] *= kept, counts[DUE][e] *= kept;
  for (extent k = 0; k < K; k++) {
    extent bin = edges_under(E, edges_db, margin_db[k]);
    counts[HITS][bin] += hits[k], counts[DUE][bin] += trials[k];
  }
  for (extent e = 0; e <= E; e++) {
    double learnt =
        (counts[HITS][e] + model.prior_trials * prior[e]) / (counts[DUE][e] + model.prior_trials);
    curve[e] = clip(learnt, prior[e] / 2, model.most);
  }
}

KERNEL void _with_records(extent B, extent K, extent R, DetectionModel model,
                          const double records[2][R], const integer rows[B][K],
                          const double typical[B][K], OUT double detection[B][K]) {
  for (extent b = 0; b < B && R; b++)
    for (extent k = 0; k < K; k++) {
      extent row = place(rows[b][k], R);
      double record =
          (records[HITS][row] + model.ray_prior_hits) / (records[DUE][row] + model.ray_prior_hits);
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

#include "../numerics.h"

typedef struct {
  double prior_paths, memory, bare_strength_db, prior_trials, least_share, least_first_share;
} ClutterModel;

KERNEL double _count_paths(
    extent E, extent S, extent Z, extent M, ClutterModel model,
    FROM(bins) const double excess_edges_m[E], FROM(bins) const double excess_widths_m[E + 1],
    FROM(bins) const integer zones[E + 1], FROM(bins) const double strength_edges_db[S],
    FROM(bins) const double strength_widths_db[S + 1], FROM(clutter) double by_excess[E + 1],
    FROM(clutter) double by_cell[Z][S + 1], RENAMED(clutter.share) const double shares[Z][S + 1],
    FROM(clutter) double snapshots, FROM(sounding) const double length_m[M],
    FROM(sounding) OPTIONAL const double strength_db[M], OUT double intensity[M],
    OUT double per_metre[M], OUT double share[M], OUT integer cells[M], SCRATCH integer bin[M]) {
  double kept = 1 - 1 / model.memory, *counts = by_cell[0];
  for (extent e = 0; e <= E; e++) by_excess[e] *= kept;
  for (extent cell = 0; cell < Z * (S + 1); cell++) counts[cell] *= kept;
  for (extent m = 0; m < M; m++) {
    double strength = strength_db ? strength_db[m] : model.bare_strength_db;
    bin[m] = edges_under(E, excess_edges_m, length_m[m] - length_m[0]);
    cells[m] = place(zones[bin[m]], Z) * (S + 1) + edges_under(S, strength_edges_db, strength);
    by_excess[bin[m]] += 1, counts[cells[m]] += 1;
  }
  double usual = total(Z * (S + 1), counts) / snapshots, scale = (M + 1) / (usual + 1);
  for (extent m = 0; m < M; m++) {
    extent zone = cells[m] / (S + 1), step = cells[m] % (S + 1);
    per_metre[m] = (by_excess[bin[m]] + model.prior_paths) / excess_widths_m[bin[m]] / snapshots;
    share[m] = shares[zone][step];
    intensity[m] = per_metre[m] * share[m] * scale;
    if (strength_db)
      intensity[m] *= (by_cell[zone][step] + model.prior_paths) / strength_widths_db[step] /
                      (total(S + 1, by_cell[zone]) + (S + 1) * model.prior_paths);
  }
  return scale * (usual - dot(Z * (S + 1), counts, shares[0]) / snapshots);
}

KERNEL void _learn_shares(extent Z, extent S, extent M, ClutterModel model,
                          const double prior_share[S], FROM(clutter) const integer cells[M],
                          FROM(clutter) double tried[Z][S],
                          RENAMED(clutter.unassociated) double stray[Z][S],
                          FROM(clutter) double share[Z][S], const double unassociated[M],
                          double weight) {
  double kept = 1 - weight / model.memory;
  for (extent z = 0; z < Z; z++)
    for (extent s = 0; s < S; s++) tried[z][s] *= kept, stray[z][s] *= kept;
  for (extent m = 0; m < M && Z && S; m++) {
    extent cell = place(cells[m], Z * S), z = cell / S, s = cell % S;
    tried[z][s] += weight, stray[z][s] += weight * unassociated[m];
  }
  for (extent z = 0; z < Z; z++)
    for (extent s = 0; s < S; s++) {
      double learnt =
          (stray[z][s] + model.prior_trials * prior_share[s]) / (tried[z][s] + model.prior_trials);
      share[z][s] = greater(learnt, z ? model.least_share : model.least_first_share);
    }
}

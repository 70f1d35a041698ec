#include "../../../distributions.h"
#include "../numerics.h"

enum { LENGTH, SLOPE, SLOPE_VARIANCE, STRENGTH, GAP, TRACK };

typedef struct {
  double bend_per_m, sigma_m, gate_sigmas, proof_m, longest_gap_m, first_slope_variance;
} FurnitureModel;

static inline double spread_of(FurnitureModel model, const double track[TRACK], double variance) {
  return 2 * variance + square(model.sigma_m) + track[SLOPE_VARIANCE] * square(track[GAP]);
}

KERNEL integer _advance(extent T, FurnitureModel model, double tracks[T][TRACK], double gone_m) {
  integer kept = 0;
  for (extent t = 0; t < T; t++) {
    tracks[t][LENGTH] += gone_m * tracks[t][SLOPE];
    tracks[t][SLOPE_VARIANCE] += square(model.bend_per_m) * gone_m;
    tracks[t][GAP] += gone_m;
  }
  for (extent t = 0; t < T; t++)
    if (tracks[t][GAP] <= model.longest_gap_m) memmove(tracks[kept++], tracks[t], sizeof tracks[t]);
  return kept;
}

KERNEL void _intensity(extent T, extent M, FurnitureModel model, const double tracks[T][TRACK],
                       const double length_m[M], const double variance[M],
                       OUT double intensity[M]) {
  for (extent t = 0; t < T; t++)
    for (extent m = 0; m < M && tracks[t][STRENGTH] != 0; m++) {
      double spread = spread_of(model, tracks[t], variance[m]);
      double apart_m = length_m[m] - tracks[t][LENGTH];
      if (square(apart_m) < 80 * spread) /* beyond which the density rounds away */
        intensity[m] += tracks[t][STRENGTH] * normal_density(apart_m, spread);
    }
}

/* The path that fits best among those not yet taken, or -1. */
static extent nearest_path(extent M, const double squared[M], const bool is_taken[M]) {
  extent nearest = -1;
  for (extent m = 0; m < M; m++)
    if (!is_taken[m] && (nearest < 0 || squared[m] < squared[nearest])) nearest = m;
  return nearest;
}

VECTORISED
KERNEL integer _follow(extent T, extent M, FurnitureModel model, double tracks[T][TRACK],
                       integer count, const double length_m[M], const double variance[M],
                       const bool is_stray[M], SCRATCH double squared[T][M],
                       SCRATCH double best[T], SCRATCH integer order[T], SCRATCH bool is_taken[M]) {
  count = clip(count, 0, T);
  for (extent t = 0; t < count; t++) {
    best[t] = INFINITY;
    for (extent m = 0; m < M; m++)
      squared[t][m] =
          square(length_m[m] - tracks[t][LENGTH]) / spread_of(model, tracks[t], variance[m]);
    for (extent m = 0; m < M; m++) best[t] = lesser(best[t], squared[t][m]);
    extent at = t;
    for (; at && best[order[at - 1]] > best[t]; at--) order[at] = order[at - 1];
    order[at] = t;
  }
  for (extent rank = 0; rank < count; rank++) {
    double *track = tracks[order[rank]], gone_m = track[GAP];
    extent path = nearest_path(M, squared[order[rank]], is_taken);
    if (path < 0 || squared[order[rank]][path] > square(model.gate_sigmas)) continue;
    double gain = track[SLOPE_VARIANCE] * gone_m / spread_of(model, track, variance[path]);
    track[SLOPE] = clip(track[SLOPE] + gain * (length_m[path] - track[LENGTH]), -1, 1);
    track[SLOPE_VARIANCE] *= 1 - gain * gone_m;
    track[STRENGTH] += (is_stray[path] - track[STRENGTH]) * gone_m / model.proof_m;
    track[LENGTH] = length_m[path], track[GAP] = 0, is_taken[path] = true;
  }
  for (extent m = 0; m < M && count < T; m++)
    if (is_stray[m] && !is_taken[m]) {
      double born[TRACK] = {[LENGTH] = length_m[m], [SLOPE_VARIANCE] = model.first_slope_variance};
      memcpy(tracks[count++], born, sizeof born);
    }
  return count;
}

KERNEL void are_stray(extent M, extent K, const double length_m[M], const double ray_m[K],
                      const bool is_due[K], double apart_m, OUT bool is_stray[M]) {
  for (extent m = 0; m < M; m++) {
    bool is_near = false;
    for (extent k = 0; k < K; k++) is_near |= is_due[k] & (fabs(length_m[m] - ray_m[k]) <= apart_m);
    is_stray[m] = !is_near;
  }
}

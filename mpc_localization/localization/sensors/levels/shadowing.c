#include "terms.h"

typedef struct {
  double usual_link_medians, wall_growth, long_link_medians, misfit_limit;
} LevelModel;

enum { TRAVEL = 2, STEP, TRACK_SIZE };

KERNEL double _passes(extent K, const double track[K][TRACK_SIZE], const double here[TRACK_SIZE],
                      double distance_m, double memory_m) {
  double near_m = 0;
  for (extent k = 0; k < K; k++) {
    double apart_m = sqrt(square(track[k][X] - here[X]) + square(track[k][Y] - here[Y]));
    double back_m = here[TRAVEL] - track[k][TRAVEL];
    double nearness = greater(exp(-apart_m / distance_m) - exp(-back_m / distance_m), 0);
    near_m += track[k][STEP] * exp(-back_m / memory_m) * nearness;
  }
  return 1 + near_m / distance_m;
}

KERNEL void _shares_kept(extent R, extent m, double heard_at[R][3], double apart_m[R],
                         const integer boxes[m], const double places[m][3], double still_m,
                         const double lasting_m[m], OUT double kept[m], SCRATCH bool is_met[R]) {
  for (extent k = 0; k < m; k++) {
    integer box = boxes[k];
    kept[k] = 1;
    if (!is_slot(box, R) || is_met[box]) continue;
    double gone_m = way_between(places[k], heard_at[box]);
    is_met[box] = true;
    apart_m[box] = gone_m >= still_m ? gone_m : 0;
    if (gone_m >= still_m) memcpy(heard_at[box], places[k], sizeof *places);
    kept[k] = exp(-apart_m[box] / lasting_m[k]);
  }
}

KERNEL void _link_factors(extent m, const double lengths[m], const double misfit[m],
                          double wall_share, LevelModel model, OUT double factors[m]) {
  for (extent k = 0; k < m; k++) {
    double walls = pow(lengths[k] / model.usual_link_medians, model.wall_growth);
    factors[k] =
        greater(1 + wall_share * (walls - 1), square(lengths[k] / model.long_link_medians));
    if (misfit[k] > model.misfit_limit) factors[k] *= square(misfit[k]) / model.misfit_limit;
  }
}

KERNEL void _widen(extent B, extent N, extent m, double covariance[B][N][N], const integer slots[m],
                   const double variances[B][m]) {
  for (extent b = 0; b < B; b++)
    for (extent k = 0; k < m; k++)
      if (is_slot(slots[k], N)) covariance[b][slots[k]][slots[k]] += variances[b][k];
}

/* The weighted mean of the rows of one mode, or of all where `mode` is NULL. */
static void average(extent B, extent m, const double variances[B][m], const double weights[B],
                    const integer modes[B], const integer *mode, double mean[m]) {
  double total = 0;
  memset(mean, 0, m * sizeof *mean);
  for (extent b = 0; b < B; b++)
    if (weights[b] && (!mode || modes[b] == *mode))
      total += weights[b], add_scaled(m, mean, weights[b], variances[b]);
  for (extent k = 0; k < m; k++) mean[k] /= total;
}

KERNEL void _even_out(extent B, extent m, FROM(hypotheses) const bool confirmed[B],
                      FROM(hypotheses) const double log_weight[B],
                      FROM(hypotheses) const integer mode[B], double unexplained[B][m],
                      double least, SCRATCH double weights[B], SCRATCH double variances[B][m],
                      SCRATCH double of_all[m], SCRATCH double of_mode[m]) {
  double best = -INFINITY;
  for (extent b = 0; b < B; b++)
    if (confirmed[b]) best = greater(best, log_weight[b]);
  for (extent b = 0; b < B; b++) {
    weights[b] = confirmed[b] ? exp(log_weight[b] - best) + least : 0;
    for (extent k = 0; k < m; k++) variances[b][k] = unexplained[b][k] + least;
  }
  average(B, m, variances, weights, mode, NULL, of_all);
  for (extent b = 0; b < B; b++) {
    if (!confirmed[b]) continue;
    average(B, m, variances, weights, mode, &mode[b], of_mode);
    for (extent k = 0; k < m; k++) unexplained[b][k] = variances[b][k] / of_mode[k] * of_all[k];
  }
}

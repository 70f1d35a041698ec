#include "numerics.h"

typedef struct {
  double useless_share, nats_per_db, age_to_excuse, crowded_m;
} UpdateModel;

KERNEL void _shares(extent B, const double age[B], double newborn, double trust, double echo,
                    double caution, OUT double trusts[B], OUT double echo_trusts[B],
                    OUT double cautions[B]) {
  for (extent b = 0; b < B; b++) {
    bool is_settled = age[b] >= newborn;
    trusts[b] = is_settled ? trust : 1, echo_trusts[b] = is_settled ? echo : 1;
    cautions[b] = is_settled ? caution : 0;
  }
}

KERNEL void _explain(extent B, UpdateModel model, FROM(hypotheses) const bool confirmed[B],
                     FROM(hypotheses) const double age[B],
                     FROM(prediction) const double direct_shadow_db[B],
                     FROM(prediction.rays) const bool is_direct_clear[B], const double of_echoes[B],
                     FROM(first) const double log_ratio[B], FROM(first) const bool is_late[B],
                     double echo_prior, double first_prior, double late_ratio,
                     OUT double evidence[B], OUT double by_echoes[B], OUT double by_first[B],
                     OUT bool is_excused[B]) {
  for (extent b = 0; b < B; b++) {
    bool is_proven = confirmed[b] || age[b] > model.age_to_excuse;
    is_excused[b] = is_late[b] && !is_direct_clear[b] && is_proven;
    double echoes = of_echoes[b] + echo_prior;
    double first = log_ratio[b] + first_prior + direct_shadow_db[b] * model.nats_per_db;
    double nothing = log(is_excused[b] ? late_ratio : model.useless_share);
    double most = greater(greater(echoes, first), nothing);
    evidence[b] = most + log(exp(echoes - most) + exp(first - most) + exp(nothing - most));
    by_echoes[b] = exp(echoes - evidence[b]), by_first[b] = exp(first - evidence[b]);
  }
}

KERNEL void _trust_in_rays(extent B, extent D, extent K, UpdateModel model,
                           FROM(prediction.rays) const double wall_bounces[B][K],
                           FROM(prediction.rays) const double level_bounces[B][K],
                           FROM(prediction.rays) const bool is_direct[B][K],
                           FROM(prediction.met) const double open_share[B][K],
                           FROM(association) const double found[B][K],
                           FROM(association) const double precision[B][D][K],
                           FROM(association) const double joint[B][D * K][D * K],
                           FROM(shares) const double trust[B],
                           FROM(shares) const double echo_trust[B],
                           FROM(shares) const double caution[B], const double by_echoes[B],
                           double wall_trust, double resolution_m, OUT double ray_trust[B][K]) {
  for (extent b = 0; b < B; b++)
    for (extent k = 0; k < K; k++) {
      double order = wall_bounces[b][k] + level_bounces[b][k];
      double crowding = 1 + greater(order - 1, 0) * (resolution_m / model.crowded_m);
      double doubt = is_direct[b][k] ? 0 : 1 - found[b][k] * open_share[b][k];
      crowding += caution[b] * doubt * precision[b][0][k] * joint[b][k][k];
      ray_trust[b][k] = (order ? echo_trust[b] : 1) * (trust[b] * by_echoes[b]) / crowding;
      if (wall_bounces[b][k] > 0) ray_trust[b][k] *= wall_trust;
    }
}

#include "links.h"

#include "../../filter/state.h"

enum { BLOCKED, SHORT, LAST_RESIDUAL };
enum { DIRECT, LATE, WILD_LONG, WILD_SHORT, STAYS_BLOCKED, STAYS_SHORT, CAUSES };
enum { CLEAR_CAUSES = STAYS_BLOCKED };

typedef struct {
  double late_scatters, short_share, short_discount, excess_jump_share, tempering, no_residual_m;
} RangeModel;

typedef struct {
  double noise, scatter_m, excess_m, renewed, change_variance;
} Conditions;

KERNEL void _kinds(extent P, extent D, extent E, const double points[P][D], double x, double y,
                   OPTIONAL const bool is_walled[P], const double edges_m[E],
                   OUT integer kinds[P]) {
  for (extent p = 0; p < P && D > Y; p++) {
    double distance_m = sqrt(square(points[p][X] - x) + square(points[p][Y] - y));
    kinds[p] = link_kind(E, edges_m, distance_m, is_walled && is_walled[p]);
  }
}

/* The joint densities of an innovation with each cause. */
static void weigh_causes(double innovation, double variance, const double link[3],
                         double blocked_share, const double clear_causes[CLEAR_CAUSES],
                         Conditions now, double logistic_slope, RangeModel model,
                         double causes[CAUSES]) {
  double late_m = model.late_scatters * now.scatter_m, clear = 1;
  double fresh = lomax_density(fabs(innovation), now.excess_m);
  double change = innovation - link[LAST_RESIDUAL];
  double as_before = normal_density(change, variance + now.change_variance);
  causes[DIRECT] = normal_density(innovation, variance);
  causes[LATE] = normal_density(innovation - late_m, variance + square(late_m));
  for (extent state = BLOCKED; state <= SHORT; state++) {
    double sigmas = (state == BLOCKED ? innovation : -innovation) / sqrt(variance);
    double side = share_below(sigmas, logistic_slope), stayed = (1 - now.renewed) * link[state];
    double off = stayed + now.renewed * (state == BLOCKED ? blocked_share : model.short_share);
    double lasting = (1 - model.excess_jump_share) * stayed;
    causes[WILD_LONG + state] = side * fresh;
    causes[STAYS_BLOCKED + state] = side * ((off - lasting) * fresh + lasting * as_before);
    clear -= off;
  }
  for (extent cause = 0; cause < CLEAR_CAUSES; cause++)
    causes[cause] *= greater(clear, 0) * clear_causes[cause];
  causes[STAYS_SHORT] *= model.short_discount;
}

KERNEL void _explain(extent B, extent M, extent K, FROM(hypotheses) double memory[B][M],
                     FROM(hypotheses) const bool confirmed[B], integer column,
                     FROM(prediction) const double innovation[B],
                     FROM(prediction) const double spread[B],
                     FROM(prediction) const double bending[B], const integer kinds[B],
                     FROM(links) const double blocked_shares[K],
                     FROM(links) const double clear_causes[CLEAR_CAUSES], Conditions now,
                     double logistic_slope, RangeModel model, OUT double log_likelihood[B],
                     OUT double causes[B][CAUSES], OUT double slope[B], OUT double curvature[B]) {
  if (column < 0 || column + LAST_RESIDUAL >= M) return;
  for (extent b = 0; b < B && is_slot(kinds[b], K); b++) {
    double *link = memory[b] + column, variance = spread[b] + bending[b] + now.noise;
    double share = blocked_shares[kinds[b]], likelihood = 0;
    bool is_new = isnan(link[BLOCKED]);
    if (is_new) {
      link[BLOCKED] = share, link[SHORT] = model.short_share;
      link[LAST_RESIDUAL] = model.no_residual_m;
    }
    weigh_causes(innovation[b], variance, link, share, clear_causes, now, logistic_slope, model,
                 causes[b]);
    for (extent cause = 0; cause < CAUSES; cause++) likelihood += causes[b][cause];
    for (extent cause = 0; cause < CAUSES; cause++) causes[b][cause] /= likelihood;
    for (extent cause = DIRECT; cause <= LATE; cause++) {
      double late_m = cause == LATE ? model.late_scatters * now.scatter_m : 0;
      double precision = 1 / (variance + square(late_m));
      double pull = (innovation[b] - late_m) * precision;
      slope[b] += causes[b][cause] * pull;
      curvature[b] += causes[b][cause] * (precision - square(pull));
    }
    curvature[b] += square(slope[b]);
    link[BLOCKED] = causes[b][STAYS_BLOCKED], link[SHORT] = causes[b][STAYS_SHORT];
    link[LAST_RESIDUAL] = innovation[b] - spread[b] * slope[b];
    bool is_counted = b > 0 && is_new && !confirmed[b];
    log_likelihood[b] = is_counted ? log_likelihood[0] : model.tempering * log(likelihood);
  }
}

typedef struct {
  double memory_readings, prior_readings, link_prior_readings, most_wild_share, most_blocked_share;
} LearningModel;

KERNEL void _learn_shares(extent B, extent K, FROM(links) double clear_causes[CLEAR_CAUSES],
                          FROM(links) double cause_counts[CLEAR_CAUSES],
                          FROM(links) const double prior_causes[CLEAR_CAUSES],
                          FROM(links) double blocked_shares[K],
                          FROM(links) double link_counts[K][2],
                          FROM(links) const double prior_blocked[K], const double causes[B][CAUSES],
                          integer kind, double blocked, LearningModel model) {
  if (B == 0 || !is_slot(kind, K)) return;
  double kept = 1 - 1 / model.memory_readings, total = 0, capped_total = 0;
  for (extent cause = 0; cause < CLEAR_CAUSES; cause++) {
    cause_counts[cause] = kept * cause_counts[cause] + causes[0][cause];
    total += clear_causes[cause] = cause_counts[cause] + model.prior_readings * prior_causes[cause];
  }
  for (extent cause = WILD_LONG; cause < CLEAR_CAUSES; cause++)
    clear_causes[cause] = lesser(clear_causes[cause], model.most_wild_share * total);
  for (extent cause = 0; cause < CLEAR_CAUSES; cause++) capped_total += clear_causes[cause];
  for (extent cause = 0; cause < CLEAR_CAUSES; cause++) clear_causes[cause] /= capped_total;
  double *counts = link_counts[kind], prior = model.link_prior_readings;
  counts[0] = greater(kept * counts[0] + blocked, 0), counts[1] = kept * counts[1] + 1;
  double share = (counts[0] + prior * prior_blocked[kind]) / (counts[1] + prior);
  blocked_shares[kind] = lesser(share, model.most_blocked_share);
}

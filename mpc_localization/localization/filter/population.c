#include "merging.h"

typedef struct {
  double floor, grace_step, unproven_updates, calming_s, same, close_gap;
  integer most;
} PopulationModel;

static extent prune(extent count, integer rows[count], double log_weight[], const double grace[],
                    PopulationModel model) {
  extent left = 0;
  rank(count, rows, log_weight);
  for (extent i = 0; i < count && i < model.most; i++)
    if (log_weight[rows[i]] + grace[rows[i]] > model.floor) rows[left++] = rows[i];
  return left;
}

KERNEL integer _thin(extent B, extent N, FROM(hypotheses) double mean[B][N],
                     FROM(hypotheses) double covariance[B][N][N],
                     FROM(hypotheses) double log_weight[B],
                     FROM(hypotheses) const double log_prior[B],
                     FROM(hypotheses) double log_noise[B], FROM(hypotheses) double trial_s[B],
                     FROM(hypotheses) double grace[B], FROM(hypotheses) double age[B],
                     FROM(hypotheses) bool confirmed[B], FROM(hypotheses) const integer mode[B],
                     double span_s, double step_s, double relevance, double memory_s,
                     PopulationModel model, OUT integer rows[B], SCRATCH integer group[B],
                     SCRATCH double work[2][N]) {
  double calming = exp(-span_s / model.calming_s);
  for (extent b = 0; b < B; b++) {
    rows[b] = b;
    age[b] += relevance, trial_s[b] -= step_s, log_noise[b] *= calming;
    if (age[b] < model.unproven_updates) log_weight[b] -= 1 - relevance;
    grace[b] = greater(grace[b] - model.grace_step, 0);
  }
  Mixture set = {N, *mean, **covariance, log_weight, log_noise, trial_s, age, confirmed, mode};
  extent count = prune(B, rows, log_weight, grace, model);
  count = merge(set, count, rows, model.same, model.close_gap, group, work[0]);
  if (count && !confirmed[rows[0]]) {
    double forgotten = expm1(-relevance * step_s / memory_s);
    for (extent i = 0; i < count; i++)
      log_weight[rows[i]] += (log_weight[rows[i]] - log_prior[rows[i]]) * forgotten;
  }
  count = prune(count, rows, log_weight, grace, model);
  memset(rows + count, 0, (B - count) * sizeof *rows);
  return count;
}

KERNEL double widest(extent B, extent N, const double covariance[B][N][N], integer first,
                     integer last) {
  double most = 0;
  for (extent b = 0; b < B && is_slot(first, N) && is_slot(last, N); b++) {
    double variance = 0;
    for (extent i = first; i <= last; i++) variance += covariance[b][i][i];
    most = greater(most, variance);
  }
  return most;
}

typedef struct {
  double trial_s, twin_share, twin_log_noise, most_log_noise, jolt_rad;
} TwinModel;

KERNEL void _unsettle(extent B, extent N, FROM(hypotheses) double covariance[B][N][N],
                      FROM(hypotheses) double log_weight[B], FROM(hypotheses) double log_noise[B],
                      FROM(hypotheses) double trial_s[B], integer first, double jolt_m,
                      TwinModel model) {
  for (extent b = first; is_slot(b, B) && N > YAW; b++) {
    log_weight[b] += log(model.twin_share);
    log_noise[b] = lesser(log_noise[b] + model.twin_log_noise, model.most_log_noise);
    trial_s[b] = model.trial_s;
    covariance[b][X][X] += square(jolt_m), covariance[b][Y][Y] += square(jolt_m);
    covariance[b][YAW][YAW] += square(model.jolt_rad);
  }
}

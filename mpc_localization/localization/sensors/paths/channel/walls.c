#include "walls.h"

typedef struct {
  double evidence_share, memory_snapshots, least_open, most_exponent, least_log_share;
} WallModel;

/* Each wall has V losses, and after them the case of no ray at all. */
static void summarise(WallModel model, extent V, extent W, extent wall, const double losses_db[V],
                      const double log_prior[V + 1], const double log_likelihood[V + 1],
                      double summary[3][W + 1]) {
  double most = -INFINITY, open = 0, shut = 0, loss = 0, squared = 0;
  for (extent v = 0; v <= V; v++) most = greater(most, log_prior[v] + log_likelihood[v]);
  for (extent v = 0; v <= V; v++) {
    double share = exp(greater(log_prior[v] + log_likelihood[v] - most, model.least_log_share));
    if (v == V) shut = share;
    else open += share, loss += share * losses_db[v], squared += share * square(losses_db[v]);
  }
  summary[OPEN][wall] = greater(open / (open + shut), model.least_open);
  summary[LOSS][wall] = loss / open;
  summary[VARIANCE][wall] = greater(squared / open - square(loss / open), 0);
}

KERNEL void _learn(extent V, extent W, extent K, extent n, extent C, WallModel model,
                   FROM(losses) const double losses_db[V],
                   FROM(losses) const double log_prior[W][V + 1],
                   FROM(losses) double log_likelihood[W][V + 1],
                   FROM(losses) double summary[3][W + 1], const integer walls[K][n],
                   FROM(rays) const double margin_db[K], FROM(rays) const double due[K],
                   FROM(rays) const double found[K], FROM(rays) const double surprise_db[K],
                   FROM(rays) const double weight[K], FROM(detection) const double margins_db[C],
                   FROM(detection) const double curve[C], double scatter_db,
                   SCRATCH integer met[K * n]) {
  double heaviest = 0;
  extent count = 0;
  for (extent k = 0; k < K; k++)
    for (extent i = 0; i < n; i++) {
      if (walls[k][i] < 0 || walls[k][i] >= W || !(weight[k] > 0)) continue;
      heaviest = greater(heaviest, weight[k]);
      extent at = 0;
      while (at < count && met[at] != walls[k][i]) at++;
      if (at == count) met[count++] = walls[k][i];
    }
  for (extent at = 0; at < count; at++)
    for (extent v = 0; v <= V; v++)
      log_likelihood[met[at]][v] *= 1 - heaviest / model.memory_snapshots;

  for (extent k = 0; k < K; k++)
    for (extent i = 0; i < n; i++) {
      extent wall = walls[k][i];
      if (wall < 0 || wall >= W || !(weight[k] > 0)) continue;
      double typical = interpolate(C, margins_db, curve, margin_db[k]) * summary[OPEN][wall];
      double now = square(scatter_db) + summary[VARIANCE][wall],
             missed = (1 - found[k]) / (1 - due[k]);
      double share = model.evidence_share * weight[k];
      for (extent v = 0; v < V; v++) {
        double more_db = losses_db[v] - summary[LOSS][wall];
        double odds = interpolate(C, margins_db, curve, margin_db[k] - more_db) / typical;
        double if_found = odds, if_missed = greater(1 - odds * due[k], model.least_open);
        if (scatter_db) {
          double exponent =
              square(surprise_db[k]) / now - square((surprise_db[k] + more_db) / scatter_db);
          if_found *= sqrt(now) / scatter_db *
                      exp(clip(exponent, -model.most_exponent, model.most_exponent) / 2);
        }
        log_likelihood[wall][v] += share * log(found[k] * if_found + missed * if_missed);
      }
      log_likelihood[wall][V] += share * log(model.least_open * found[k] + missed);
    }
  for (extent at = 0; at < count; at++)
    summarise(model, V, W, met[at], losses_db, log_prior[met[at]], log_likelihood[met[at]],
              summary);
}

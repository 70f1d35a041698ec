#include "numerics.h"

typedef struct {
  double tempering, lucky_lead, least_novelty, outsider;
} WeightModel;

KERNEL double weigh(extent B, WeightModel model, const double log_ratio[B], const double trust[B],
                    FROM(hypotheses) const bool confirmed[B],
                    FROM(hypotheses) const double log_weight[B], bool holds_back, double share,
                    double own_share, bool is_lone, OUT double log_likelihood[B]) {
  double most = -INFINITY;
  for (extent b = 0; b < B; b++) most = greater(most, log_ratio[b]);
  double relevance = (1 + tanh(most / 2)) / 2;
  for (extent b = 0; b < B; b++) {
    double weight = model.tempering * relevance * greater(trust[b], model.least_novelty);
    log_likelihood[b] = weight * log_ratio[b];
    double lead = log_likelihood[b] - log_likelihood[0];
    double of_rivals = lesser(lead, share * (lead - model.lucky_lead));
    bool is_spared = is_lone || lead > 0 || log_weight[b] > model.outsider;
    double of_variants = is_spared ? own_share * lead : lead;
    if (holds_back) log_likelihood[b] += (confirmed[b] ? of_variants : of_rivals) - lead;
  }
  return relevance;
}

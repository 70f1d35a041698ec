#include "numerics.h"

typedef struct {
  double tempering, lucky_lead, least_novelty;
} WeightModel;

KERNEL double weigh(extent B, WeightModel model, const double log_ratio[B], const double trust[B],
                     const bool confirmed[B], bool holds_back, double share, double own_share,
                     OUT double log_likelihood[B]) {
  double most = -INFINITY;
  for (extent b = 0; b < B; b++) most = greater(most, log_ratio[b]);
  double relevance = (1 + tanh(most / 2)) / 2;
  for (extent b = 0; b < B; b++) {
    double weight = model.tempering * relevance * greater(trust[b], model.least_novelty);
    log_likelihood[b] = weight * log_ratio[b];
    double lead = log_likelihood[b] - log_likelihood[0];
    double of_rivals = lesser(lead, share * (lead - model.lucky_lead));
    if (holds_back) log_likelihood[b] += (confirmed[b] ? own_share * lead : of_rivals) - lead;
  }
  return relevance;
}

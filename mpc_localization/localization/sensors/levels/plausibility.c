#include "kernel.h"

typedef struct {
  double jump_db, most_against, jump_weight;
} LevelModel;

KERNEL double _log_ratio(extent m, const double innovation[m], const double variance[m],
                         const integer copies[m], LevelModel model) {
  double sum = 0, worst = 0;
  for (extent k = 0; k < m; k++) {
    double wider = variance[k] + square(model.jump_db);
    double ratio = square(innovation[k]) * (1 / wider - 1 / variance[k]) + log(wider / variance[k]);
    ratio = greater(ratio / 2, -model.most_against) / copies[k];
    sum += ratio, worst = lesser(worst, ratio);
  }
  return model.jump_weight * (sum - worst);
}

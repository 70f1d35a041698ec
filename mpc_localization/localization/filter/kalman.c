#include "../distributions.h"
#include "gaussian.h"

KERNEL void _correct_by_bound(extent B, extent N, double mean[B][N], double covariance[B][N][N],
                              const double rows[B][N], const double room[B], double edge,
                              double false_share, const double trust[B], double logistic_slope,
                              OUT double log_likelihood[B], SCRATCH double cross[N]) {
  for (extent b = 0; b < B; b++) {
    double sigma = sqrt(project(N, covariance[b], rows[b], cross) + square(edge));
    double inside = share_below(room[b] / sigma, logistic_slope), scale = logistic_slope / sigma;
    double likelihood = false_share + (1 - false_share) * inside;
    double slope = (1 - false_share) * inside * (1 - inside) * scale / likelihood;
    double curvature = greater(slope * (slope - scale * (1 - 2 * inside)), 0);
    tilt(N, mean[b], covariance[b], cross, -trust[b] * slope, trust[b] * curvature);
    log_likelihood[b] = log(likelihood);
  }
}

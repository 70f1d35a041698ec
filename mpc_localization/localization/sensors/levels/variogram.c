#include "terms.h"

KERNEL void _far(extent K, const double places[K][3], const double place[3], double distance_m,
                 double least, double most, double most_unseen, OUT bool is_far[K]) {
  for (extent k = 0; k < K; k++) {
    double apart_m = way_between(places[k], place);
    bool is_seen = fabs(places[k][2] - place[2]) < most_unseen * apart_m;
    is_far[k] = is_seen && apart_m > least * distance_m && apart_m < most * distance_m;
  }
}

KERNEL void _sum_pairs(extent K, extent R, const double place[3], const double residual_db[R],
                       const double places[K][3], const double residuals_db[K][R],
                       double distance_m, double most_noise, double most_shadowing,
                       OUT double sums[3]) {
  for (extent k = 0; k < K; k++) {
    double apart_m = lesser(way_between(places[k], place), 3 * distance_m);
    double most = most_noise - most_shadowing * expm1(-apart_m / distance_m);
    for (extent r = 0; r < R; r++) {
      double half = square(residuals_db[k][r] - residual_db[r]) / 2;
      if (!isnan(half)) add_scaled(3, sums, 1, (double[]){1, apart_m, lesser(half, most)});
    }
  }
}

#include "kernel.h"

/* How far a point lies to the left of a segment's line, times the segment's length. */
static double side(const double segment[4], const double point[2]) {
  return (segment[2] - segment[0]) * (point[1] - segment[1]) -
         (segment[3] - segment[1]) * (point[0] - segment[0]);
}

static bool is_near(const double wall[4], const double low[2], const double high[2]) {
  for (int i = 0; i < 2; i++)
    if (greater(wall[i], wall[i + 2]) < low[i] || lesser(wall[i], wall[i + 2]) > high[i])
      return false;
  return true;
}

KERNEL void _walls_crossed(extent R, extent W, const double rays[R][4], const double walls[W][4],
                           double mounting_m, OUT double counts[R]) {
  double low[2] = {INFINITY, INFINITY}, high[2] = {-INFINITY, -INFINITY};
  for (extent r = 0; r < R; r++)
    for (int i = 0; i < 4; i++)
      low[i % 2] = lesser(low[i % 2], rays[r][i]), high[i % 2] = greater(high[i % 2], rays[r][i]);
  for (extent w = 0; w < W; w++) {
    const double *wall = walls[w];
    if (!is_near(wall, low, high)) continue;
    double mounted = mounting_m * hypot(wall[2] - wall[0], wall[3] - wall[1]);
    for (extent r = 0; r < R; r++) {
      double of_source = side(wall, rays[r]), of_point = side(wall, rays[r] + 2);
      if (of_source * of_point < 0 && fabs(of_source) > mounted)
        counts[r] += (side(rays[r], wall) < 0) != (side(rays[r], wall + 2) < 0);
    }
  }
}

#include "segments.h"

KERNEL void _walk_back(extent W, extent K, extent B, const double walls[W][4],
                       const double lines[W][3], const integer met[K][B],
                       const double arrival[K][3], const double ends[K][2],
                       OUT double points[K][B][2], OUT double remaining[K][B],
                       OUT double along[K][B], OUT double gradient[K][B]) {
  for (extent k = 0; k < K; k++) {
    double at[2] = {ends[k][0], ends[k][1]}, back[2] = {arrival[k][0], arrival[k][1]}, walked = 0;
    for (extent bounce = B; bounce--;) {
      if (met[k][bounce] < 0 || met[k][bounce] >= W) {
        points[k][bounce][0] = points[k][bounce][1] = remaining[k][bounce] = NAN;
        continue;
      }
      const double *line = lines[met[k][bounce]], *wall = walls[met[k][bounce]];
      double closing = line[0] * back[0] + line[1] * back[1], step = -side_of(line, at) / closing;
      double ahead = 0, squared = 0;
      for (int i = 0; i < 2; i++) {
        points[k][bounce][i] = at[i] += step * back[i];
        back[i] -= 2 * closing * line[i];
        ahead += (at[i] - wall[i]) * (wall[2 + i] - wall[i]);
        squared += square(wall[2 + i] - wall[i]);
      }
      remaining[k][bounce] = walked += step;
      along[k][bounce] = ahead / squared;
      gradient[k][bounce] = 2 * closing;
    }
  }
}

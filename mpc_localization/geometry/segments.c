#include "segments.h"

KERNEL void _supporting_lines(extent W, const double segments[W][4], double touch_m,
                              OUT double lines[W][3]) {
  for (extent w = 0; w < W; w++) {
    double along_x = segments[w][2] - segments[w][0], along_y = segments[w][3] - segments[w][1];
    double length = greater(hypot(along_x, along_y), touch_m);
    lines[w][0] = -along_y / length;
    lines[w][1] = along_x / length;
    lines[w][2] = -(lines[w][0] * segments[w][0] + lines[w][1] * segments[w][1]);
  }
}

VECTORISED
KERNEL void _distances(extent N, extent W, const double points[N][2], const double segments[W][4],
                       double touch_m, OUT double distances[N][W]) {
  for (extent n = 0; n < N; n++)
    for (extent w = 0; w < W; w++) distances[n][w] = distance_to(points[n], segments[w], touch_m);
}

VECTORISED
KERNEL void count_crossings(extent N, extent W, const double segments[N][4],
                            const double walls[W][4], OUT double counts[N]) {
  for (extent n = 0; n < N; n++) {
    integer count = 0;
    for (extent w = 0; w < W; w++) {
      double share;
      count += crosses(segments[n], walls[w], &share);
    }
    counts[n] = count;
  }
}

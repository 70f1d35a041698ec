#include "kernel.h"

KERNEL void _grid(extent W, extent H, const double xs[W], const double ys[H],
                  OUT double points[H * W][2]) {
  for (extent row = 0; row < H; row++)
    for (extent column = 0; column < W; column++)
      points[row * W + column][0] = xs[column], points[row * W + column][1] = ys[row];
}

KERNEL integer _peaks(extent P, const double points[P][2], const double scores[P], double depth,
                      double spacing_m, integer most, OUT integer peaks[most],
                      SCRATCH integer left[P]) {
  double best = -INFINITY;
  extent remaining = 0, count = 0;
  for (extent p = 0; p < P; p++) best = greater(best, scores[p]);
  for (extent p = 0; p < P; p++)
    if (scores[p] >= best - depth) left[remaining++] = p;
  while (remaining && count < most) {
    extent peak = left[0], kept = 0;
    for (extent i = 1; i < remaining; i++) peak = scores[left[i]] > scores[peak] ? left[i] : peak;
    peaks[count++] = peak;
    for (extent i = 0; i < remaining; i++) {
      const double *point = points[left[i]];
      left[kept] = left[i];
      kept += square(point[0] - points[peak][0]) + square(point[1] - points[peak][1]) >
              square(spacing_m);
    }
    remaining = kept;
  }
  return count;
}

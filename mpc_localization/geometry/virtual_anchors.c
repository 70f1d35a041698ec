#include "segments.h"

static inline bool is_inside(extent C, const double cells[4][C][3], extent cell,
                             const double point[2], double touch_m) {
  for (int side = 0; side < 4; side++)
    if (!(side_of(cells[side][cell], point) >= -touch_m)) return false;
  return true;
}

/* Whether the box from `low` to `high` may reach into the cell. */
static bool is_near(extent C, const double cells[4][C][3], extent cell, const double low[2],
                    const double high[2], double touch_m) {
  for (int side = 0; side < 4; side++) {
    const double *line = cells[side][cell];
    double deepest[2] = {line[0] > 0 ? high[0] : low[0], line[1] > 0 ? high[1] : low[1]};
    if (side_of(line, deepest) < -2 * touch_m) return false;
  }
  return true;
}

KERNEL void _cells_at(extent C, extent N, extent K, const double cells[4][C][3],
                      const integer cell_image[C], integer images, const integer wanted[K],
                      const double points[N][2], double touch_m, OUT integer seen[K][N],
                      SCRATCH integer row_of_image[images]) {
  double low[2] = {INFINITY, INFINITY}, high[2] = {-INFINITY, -INFINITY};
  for (extent n = 0; n < N; n++)
    for (int axis = 0; axis < 2; axis++) {
      low[axis] = lesser(low[axis], points[n][axis]);
      high[axis] = greater(high[axis], points[n][axis]);
    }
  /* Counted from 1. Images that differ in height alone are worked out once. */
  for (extent k = K; k--;)
    if (wanted[k] >= 0 && wanted[k] < images) row_of_image[wanted[k]] = k + 1;
  memset(seen, -1, K * sizeof *seen);
  for (extent cell = 0; cell < C; cell++) {
    integer image = cell_image[cell];
    if (image < 0 || image >= images || !row_of_image[image]) continue;
    if (!is_near(C, cells, cell, low, high, touch_m)) continue;
    for (extent n = 0; n < N; n++)
      if (is_inside(C, cells, cell, points[n], touch_m)) seen[row_of_image[image] - 1][n] = cell;
  }
  for (extent k = 0; k < K; k++)
    if (wanted[k] >= 0 && wanted[k] < images && row_of_image[wanted[k]] - 1 != k)
      memcpy(seen[k], seen[row_of_image[wanted[k]] - 1], sizeof *seen);
}

KERNEL void _courses(extent K, const double images[K][3], const double unfold[K][3][3],
                     const double point[3], double touch_m, OUT double distances[K],
                     OUT double arrival[K][3], OUT double departure[K][3]) {
  for (extent k = 0; k < K; k++) {
    double offset[3], squared = 0;
    for (int i = 0; i < 3; i++) squared += square(offset[i] = images[k][i] - point[i]);
    distances[k] = sqrt(squared);
    for (int i = 0; i < 3; i++) arrival[k][i] = offset[i] / greater(distances[k], touch_m);
    for (int i = 0; i < 3; i++)
      for (int j = 0; j < 3; j++) departure[k][i] -= unfold[k][i][j] * arrival[k][j];
  }
}

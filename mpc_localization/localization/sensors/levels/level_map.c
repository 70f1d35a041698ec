#include "kernel.h"

/* The cell along an axis of so many nodes; `share` becomes the way across it. */
static extent cell_at(double place, extent nodes, double *share) {
  place = isnan(place) ? 0 : clip(place, 0, nodes - 1);
  extent cell = lesser(floor(place), nodes - 2);
  *share = place - cell;
  return cell;
}

static double between(double low, double high, double share) {
  return (1 - share) * low + share * high;
}

KERNEL void _look_up(extent R, extent columns, extent lines, extent B, extent m, extent P,
                     const float table[R][columns][lines], const integer rows[m],
                     const double points[B][m][P][2], const double low[2], double cell_m,
                     OUT double residual_db[B][m][P]) {
  for (extent b = 0; b < B && columns > 1 && lines > 1; b++)
    for (extent k = 0; k < m; k++)
      for (extent p = 0; p < P && 0 <= rows[k] && rows[k] < R; p++) {
        double east, north;
        extent x = cell_at((points[b][k][p][0] - low[0]) / cell_m, columns, &east);
        extent y = cell_at((points[b][k][p][1] - low[1]) / cell_m, lines, &north);
        const float *west_db = &table[rows[k]][x][y], *east_db = &table[rows[k]][x + 1][y];
        residual_db[b][k][p] = between(between(west_db[0], west_db[1], north),
                                       between(east_db[0], east_db[1], north), east);
      }
}

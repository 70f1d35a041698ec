#include "../../filter/gaussian.h"

enum { HEIGHT, SCALE, OFFSET, OWN_OFFSET, BIAS, ERRORS };

KERNEL void _predict(extent B, extent N, FROM(hypotheses) double mean[B][N],
                     FROM(hypotheses) double covariance[B][N][N], const integer slots[ERRORS],
                     const double origin[3], double range_m, double lag_m, double bias_kept,
                     double bias_m, double least_m, OUT double rows[B][N], OUT double cross[B][N],
                     OUT double innovation[B], OUT double spread[B], OUT double bending[B]) {
  for (extent error = 0; error < ERRORS; error++)
    if (!is_slot(slots[error], N) || N <= Y) return;
  for (extent b = 0; b < B; b++) {
    double *state = mean[b], *row = rows[b];
    fade(N, state, covariance[b], slots[BIAS], bias_kept, square(bias_m));
    double away[] = {state[X] - origin[0], state[Y] - origin[1], state[slots[HEIGHT]] - origin[2]};
    double distance = greater(sqrt(dot(3, away, away)), least_m);
    double stretch = (1 + state[slots[SCALE]]) / distance;
    row[X] = away[0] * stretch, row[Y] = away[1] * stretch, row[slots[HEIGHT]] = away[2] * stretch;
    row[slots[SCALE]] = distance + lag_m;
    innovation[b] = range_m - distance * (1 + state[slots[SCALE]]);
    for (extent error = OFFSET; error < ERRORS; error++)
      row[slots[error]] = 1, innovation[b] -= state[slots[error]];
    spread[b] = project(N, covariance[b], row, cross[b]);
    bending[b] = square((covariance[b][X][X] + covariance[b][Y][Y]) / distance) / 8;
  }
}

#include "channel/walls.h"

typedef struct {
  double weakest_through, edge_presence;
} RayChoice;

/* Returns the first of the points that any ray reaches. */
static extent find_presence(double edge_presence, extent J, extent A, extent C, extent P,
                            const integer cells[J][A], const integer passes[C][P],
                            double presence[J]) {
  extent first = 0, reached = 0;
  for (extent a = A - 1; a >= 0; a--) {
    extent i = 0;
    while (i < J && cells[i][a] < 0) i++;
    if (i < J) first = a, reached++;
  }
  for (extent i = 0; i < J; i++) {
    for (extent a = 0; a < A; a++) {
      if (cells[i][a] < 0) continue;
      bool is_alike = cells[i][a] == cells[i][first] ||
                      !memcmp(passes[place(cells[i][a], C)], passes[place(cells[i][first], C)],
                              sizeof passes[0]);
      presence[i] += is_alike ? 1 : edge_presence;
    }
    presence[i] /= greater(reached, 1);
  }
  return first;
}

KERNEL integer _choose(
    extent J, extent A, extent C, extent R, extent P, extent W, RayChoice model,
    FROM(images) const double positions[J][3], FROM(images) const double extra_length_m[J],
    FROM(images) const integer order[J], FROM(images) const integer cell_walls[C][R],
    FROM(images) const integer cell_passes[C][P],
    RENAMED(walls.passing.summary) const double passing[3][W + 1],
    RENAMED(walls.reflecting.summary) const double reflecting[3][W + 1], const integer bodies[W],
    const double around[A][2], const integer cells[J][A], double height_m, double reach_m,
    integer most, OUT double point[3], OUT integer ids[most], OUT integer own_cells[most],
    OUT double presence[J], SCRATCH double weakness[J], SCRATCH double if_open[J]) {
  if (!A || !C) return 0;
  extent first = find_presence(model.edge_presence, J, A, C, P, cells, cell_passes, presence);
  point[0] = around[first][0], point[1] = around[first][1], point[2] = height_m;
  double least = INFINITY;
  for (extent j = 0; j < J; j++) {
    if_open[j] = INFINITY;
    if (cells[j][first] < 0) continue;
    double squared = 0, met[3] = {[OPEN] = 1};
    for (extent axis = 0; axis < 3; axis++) squared += square(positions[j][axis] - point[axis]);
    double length_m = sqrt(squared) + extra_length_m[j];
    if (length_m > reach_m) continue;
    const integer *passed = cell_passes[place(cells[j][first], C)];
    const integer *bounced = cell_walls[place(cells[j][first], C)];
    bool is_through = false;
    for (extent p = 0; p < P; p++)
      meet(W + 1, passed[p], passing, met), is_through |= passed[p] >= 0;
    for (extent r = 0; r < R; r++)
      if (bounced[r] >= 0 && bounced[r] < W) meet(W + 1, bodies[bounced[r]], reflecting, met);
    weakness[j] = length_m * exp(order[j] * M_LN2 + met[LOSS] * M_LN10 / 20) / met[OPEN];
    least = lesser(least, weakness[j]);
    if_open[j] = is_through ? met[OPEN] * weakness[j] : -INFINITY;
  }
  integer count = 0;
  for (extent j = 0; j < J; j++) {
    if (!(if_open[j] < model.weakest_through * least)) continue;
    extent at = count;
    for (; at && (float)weakness[ids[at - 1]] > (float)weakness[j]; at--)
      if (at < most) ids[at] = ids[at - 1];
    if (at < most) ids[at] = j;
    count += count < most;
  }
  for (extent at = 0; at < count; at++) own_cells[at] = cells[ids[at]][first];
  return count;
}

#include "numerics.h"

enum { IMAGE = 5, WALL_BOUNCES = IMAGE, LEVEL_BOUNCES, KNOWN_COURSE, FACTS };

KERNEL void _gather(
    extent B, extent L, extent T, extent Q, extent R, extent P,
    FROM(described) const double facts[T][FACTS], FROM(described) const integer numbers[T][Q],
    RENAMED(described.sensitivity) const double sensitivities[T][IMAGE][Q],
    RENAMED(described.bounced) const integer bounces[T][R],
    RENAMED(described.passed) const integer passes[T][P], const double lists[B][2][L], integer K,
    OUT integer rows[B][K], OUT double image[B][K][IMAGE], OUT double sensitivity[B][K][IMAGE][Q],
    OUT integer parameters[B][K][Q], OUT integer bounced[B][K][R], OUT integer passed[B][K][P],
    OUT double wall_bounces[B][K], OUT double level_bounces[B][K], OUT double known_course[B][K],
    OUT double presence[B][K], OUT bool is_direct[B][K], OUT bool is_direct_clear[B]) {
  for (extent b = 0; b < B && T; b++)
    for (extent k = 0; k < K && k < L; k++) {
      extent row = rows[b][k] = place(lists[b][0][k], T);
      memcpy(image[b][k], facts[row], sizeof image[b][k]);
      memcpy(sensitivity[b][k], sensitivities[row], sizeof sensitivity[b][k]);
      memcpy(parameters[b][k], numbers[row], sizeof numbers[row]);
      memcpy(bounced[b][k], bounces[row], sizeof bounces[row]);
      memcpy(passed[b][k], passes[row], sizeof passes[row]);
      wall_bounces[b][k] = facts[row][WALL_BOUNCES];
      level_bounces[b][k] = facts[row][LEVEL_BOUNCES];
      known_course[b][k] = facts[row][KNOWN_COURSE];
      presence[b][k] = lists[b][1][k];
      is_direct[b][k] = wall_bounces[b][k] + level_bounces[b][k] == 0;
      for (extent p = 0; p < P; p++) is_direct[b][k] &= passes[row][p] < 0;
      is_direct_clear[b] |= is_direct[b][k] && presence[b][k] == 1;
    }
}

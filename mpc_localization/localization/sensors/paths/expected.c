#include "channel/sounding.h"
#include "numerics.h"

enum { Z = 2, DEPARTURE, EXTRA, IMAGE }; /* after X and Y in a virtual anchor */

/* An angle of the ray to `toward`, and its gradient with respect to the image. */
static double angle_of(integer quantity, const double toward[IMAGE], double level, double distance,
                       double wall_bounces, double level_bounces, double gradient[IMAGE]) {
  double x = toward[X], y = toward[Y], z = toward[Z];
  if (quantity == AOA_AZ || quantity == AOD_AZ) {
    double sign = quantity == AOA_AZ ? 1 : 1 - 2 * fmod(wall_bounces, 2);
    gradient[X] = -y * sign / square(level), gradient[Y] = x * sign / square(level);
    gradient[DEPARTURE] = quantity == AOD_AZ;
    return sign * atan2(y, x) + gradient[DEPARTURE] * toward[DEPARTURE];
  }
  double sign = quantity == AOA_EL ? 1 : 2 * fmod(level_bounces, 2) - 1;
  double factor = sign / square(distance);
  gradient[X] = -x * z / level * factor, gradient[Y] = -y * z / level * factor;
  gradient[Z] = level * factor;
  return sign * atan2(z, level);
}

KERNEL void _expect(
    extent B, extent N, extent K, extent Q, extent D, extent O, extent S, const double mean[B][N],
    FROM(rays) const double image[B][K][IMAGE], FROM(rays) const double sensitivity[B][K][IMAGE][Q],
    FROM(rays) const double wall_bounces[B][K], FROM(rays) const double level_bounces[B][K],
    RENAMED(slots.rays) const integer ray_slots[B][K][Q], FROM(slots) const integer offsets[O],
    FROM(slots) const integer scales[S], RENAMED(slots.yaw) integer yaw_slot,
    FROM(anchor) const double position[3], FROM(anchor) double length_offset_m,
    RENAMED(anchor.yaw_rad) double anchor_yaw_rad, FROM(mounting) double height_m,
    RENAMED(mounting.yaw_rad) double mount_rad, const integer quantities[D], double nearest_m,
    OUT double value[B][D][K], OUT double jacobian[B][D][K][N], OUT double length_m[B][K],
    OUT double bearing_rad[B][K], OUT double direct_m[B], OUT double direct_jacobian[B][N]) {
  double rise_m = greater(fabs(height_m - position[Z]), nearest_m);
  for (extent b = 0; b < B; b++) {
    const double *state = mean[b], away[2] = {state[X] - position[X], state[Y] - position[Y]};
    double range_m = sqrt(square(away[X]) + square(away[Y]) + square(rise_m));
    double *shared = direct_jacobian[b], shift_m = length_offset_m, scale = 0;
    for (extent o = 0; o < O; o++) shared[place(offsets[o], N)] = 1;
    for (extent s = 0; s < S; s++)
      shared[place(scales[s], N)] = range_m, scale += state[place(scales[s], N)];
    shift_m += dot(N, shared, state);
    for (extent axis = X; axis <= Y; axis++) shared[axis] = away[axis] * scale / range_m;

    for (extent k = 0; k < K; k++) {
      double toward[IMAGE];
      memcpy(toward, image[b][k], sizeof toward);
      for (extent q = 0; q < Q; q++)
        for (extent i = 0; i < IMAGE; i++)
          toward[i] += sensitivity[b][k][i][q] * state[place(ray_slots[b][k][q], N)];
      toward[X] -= state[X], toward[Y] -= state[Y], toward[Z] -= height_m;
      double level = greater(sqrt(square(toward[X]) + square(toward[Y])), nearest_m);
      double distance = sqrt(square(level) + square(toward[Z]));
      length_m[b][k] = distance + toward[EXTRA];
      bearing_rad[b][k] = atan2(toward[Y], toward[X]) - (state[YAW] + mount_rad);

      for (extent d = 0; d < D; d++) {
        double gradient[IMAGE] = {0}, *row = jacobian[b][d][k];
        if (quantities[d] == LENGTH) {
          for (extent axis = X; axis <= Z; axis++) gradient[axis] = toward[axis] / distance;
          gradient[EXTRA] = 1, value[b][d][k] = length_m[b][k] + shift_m;
          memcpy(row, shared, N * sizeof *row);
        } else {
          value[b][d][k] = angle_of(quantities[d], toward, level, distance, wall_bounces[b][k],
                                    level_bounces[b][k], gradient);
        }
        if (quantities[d] == AOA_AZ || quantities[d] == AOD_AZ) {
          extent turn = quantities[d] == AOA_AZ ? YAW : place(yaw_slot, N);
          value[b][d][k] -= state[turn] + (quantities[d] == AOA_AZ ? mount_rad : anchor_yaw_rad);
          row[turn] = -1;
        }
        for (extent q = 0; q < Q; q++) {
          double slope = 0;
          for (extent i = 0; i < IMAGE; i++) slope += gradient[i] * sensitivity[b][k][i][q];
          row[place(ray_slots[b][k][q], N)] += slope;
        }
        row[X] -= gradient[X], row[Y] -= gradient[Y];
      }
    }
    for (extent axis = X; axis <= Y; axis++) shared[axis] += away[axis] / range_m;
    direct_m[b] = range_m + shift_m;
  }
}

/* The layout of state.py, and its angles. */
#pragma once
#include "kernel.h"

enum {
  X, Y, YAW, V1, V2, YAW_RATE, ODOMETRY_SCALE, TURN_SCALE, DRIFT_PER_M, DRIFT_PER_S, MOTION_SIZE
};

#define UNKNOWN_YAW_VARIANCE (M_PI * M_PI / 3)

/* Into [-pi, pi), rounded as geometry.wrap_angle does it. */
static inline double wrapped(double angle) {
  double turn = angle + M_PI;
  if (turn < 0 || turn >= 2 * M_PI) turn = fmod(turn, 2 * M_PI);
  return (turn < 0 ? turn + 2 * M_PI : turn) - M_PI;
}

static inline bool is_slot(integer slot, extent N) { return 0 <= slot && slot < N; }

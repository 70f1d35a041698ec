#include "propagation.h"

typedef struct {
  double acceleration_m_s, braking_m_s, sidestep_m_s, sidestep_s, turn_s;
  double free_turning_rad_s, walker_turning_rad_s, sensed_turning_rad_s;
} CoastingModel;

/* White acceleration of this density in the entry `speed`, whose axis points along (x, y). */
static void accelerate(extent N, double covariance[N][N], extent speed, double x, double y,
                       double density, double span_s) {
  double in_position = density * square(span_s) * span_s / 3, shared = density * square(span_s) / 2;
  add_noise(N, covariance, X, X, in_position * x * x);
  add_noise(N, covariance, X, Y, in_position * x * y);
  add_noise(N, covariance, Y, Y, in_position * y * y);
  add_noise(N, covariance, X, speed, shared * x);
  add_noise(N, covariance, Y, speed, shared * y);
  add_noise(N, covariance, speed, speed, density * span_s);
}

static void turn(extent N, double mean[N], double covariance[N][N], double span_s, double density,
                 double turn_s) {
  double kept = exp(-span_s / turn_s), lasting_s = turn_s * (1 - kept);
  propagate(N, covariance, 2, (Slope[]){{YAW, YAW_RATE, lasting_s}, {YAW_RATE, YAW_RATE, kept}});
  mean[YAW] += lasting_s * mean[YAW_RATE];
  mean[YAW_RATE] *= kept;
  add_noise(N, covariance, YAW, YAW, density * (square(lasting_s) * span_s / 3));
  add_noise(N, covariance, YAW, YAW_RATE, density * (square(lasting_s) / 2));
  add_noise(N, covariance, YAW_RATE, YAW_RATE, density * lasting_s);
  limit_yaw(N, mean, covariance);
}

KERNEL void _walk(extent B, extent N, FROM(hypotheses) double mean[B][N],
                  FROM(hypotheses) double covariance[B][N][N],
                  FROM(hypotheses) const double log_noise[B], double span_s, bool yaw_sensed,
                  CoastingModel model) {
  double kept = exp(-span_s / model.sidestep_s);
  double sideways = 2 * square(model.sidestep_m_s) / model.sidestep_s;
  for (extent b = 0; b < B && N >= MOTION_SIZE; b++) {
    double *state = mean[b], factor = exp(log_noise[b]);
    double facing = state[YAW] + state[YAW_RATE] * lesser(span_s, model.turn_s) / 2;
    double x = cos(facing), y = sin(facing);
    double dx = (x * state[V1] - y * state[V2]) * span_s;
    double dy = (y * state[V1] + x * state[V2]) * span_s;
    Slope slopes[] = {
        {X, YAW, -dy}, {X, V1, x * span_s}, {X, V2, -y * span_s}, {X, YAW_RATE, -dy * span_s / 2},
        {Y, YAW, dx},  {Y, V1, y * span_s}, {Y, V2, x * span_s},  {Y, YAW_RATE, dx * span_s / 2},
        {V2, V2, kept},
    };
    propagate(N, covariance[b], sizeof slopes / sizeof *slopes, slopes);
    double ahead = factor * square(model.acceleration_m_s) +
                   square(model.braking_m_s * square(state[YAW_RATE]));
    accelerate(N, covariance[b], V1, x, y, ahead, span_s);
    accelerate(N, covariance[b], V2, -y, x, factor * sideways, span_s);
    state[X] += dx, state[Y] += dy, state[V2] *= kept;
    double turning = yaw_sensed ? square(model.sensed_turning_rad_s)
                                : square(model.walker_turning_rad_s) * factor;
    turn(N, state, covariance[b], span_s, turning, model.turn_s);
  }
}

KERNEL void _glide(extent B, extent N, FROM(hypotheses) double mean[B][N],
                   FROM(hypotheses) double covariance[B][N][N],
                   FROM(hypotheses) const double log_noise[B], double span_s, bool yaw_sensed,
                   CoastingModel model) {
  for (extent b = 0; b < B && N >= MOTION_SIZE; b++) {
    double factor = exp(log_noise[b]);
    propagate(N, covariance[b], 2, (Slope[]){{X, V1, span_s}, {Y, V2, span_s}});
    accelerate(N, covariance[b], V1, 1, 0, factor * square(model.acceleration_m_s), span_s);
    accelerate(N, covariance[b], V2, 0, 1, factor * square(model.acceleration_m_s), span_s);
    add_scaled(2, mean[b], span_s, mean[b] + V1);
    double turning = yaw_sensed ? square(model.sensed_turning_rad_s)
                                : square(model.free_turning_rad_s) * factor;
    turn(N, mean[b], covariance[b], span_s, turning, model.turn_s);
  }
}

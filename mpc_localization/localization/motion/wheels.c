#include "propagation.h"

typedef struct {
  double x, y, yaw;
} Pose;

typedef struct {
  double scale_sigma, turn_scale_sigma, drift_sigma_rad_m, drift_sigma_rad_s, memory_m;
  double slip_along_m, slip_across_m, slip_in_turn_m, turn_in_travel_rad, turn_in_turn_rad, creep;
  double blind_run_m, typical_noise, known_yaw_variance;
} WheelModel;

/* Returns the direction in which the step's x axis points. */
static complex128 move_by(extent N, double mean[N], double covariance[N][N], Pose step,
                          double span_s, bool oriented) {
  double turn_gradient[] = {step.yaw, step.x, span_s};
  double turn_error = dot(3, mean + TURN_SCALE, turn_gradient), yaw = mean[YAW] + turn_error / 2;
  complex128 facing = CMPLX(cos(yaw), sin(yaw));
  complex128 nominal = oriented ? facing * CMPLX(step.x, step.y) : 0;
  double dx = creal(nominal) * (1 + mean[ODOMETRY_SCALE]);
  double dy = cimag(nominal) * (1 + mean[ODOMETRY_SCALE]);
  Slope slopes[] = {
      {X, YAW, -dy},
      {X, ODOMETRY_SCALE, creal(nominal)},
      {X, TURN_SCALE, -dy * step.yaw / 2},
      {X, DRIFT_PER_M, -dy * step.x / 2},
      {X, DRIFT_PER_S, -dy * span_s / 2},
      {Y, YAW, dx},
      {Y, ODOMETRY_SCALE, cimag(nominal)},
      {Y, TURN_SCALE, dx * step.yaw / 2},
      {Y, DRIFT_PER_M, dx * step.x / 2},
      {Y, DRIFT_PER_S, dx * span_s / 2},
      {YAW, TURN_SCALE, step.yaw},
      {YAW, DRIFT_PER_M, step.x},
      {YAW, DRIFT_PER_S, span_s},
  };
  propagate(N, covariance, sizeof slopes / sizeof *slopes, slopes);
  mean[X] += dx, mean[Y] += dy, mean[YAW] += step.yaw + turn_error;
  return facing;
}

KERNEL void _drive(extent B, extent N, FROM(hypotheses) double mean[B][N],
                   FROM(hypotheses) double covariance[B][N][N],
                   FROM(hypotheses) const double log_noise[B], Pose step, double span_s,
                   bool is_unchecked, WheelModel model) {
  double distance = hypot(step.x, step.y), turn = fabs(step.yaw);
  double creep = square(model.creep) * span_s;
  double slip = square(model.slip_across_m) * distance + square(model.slip_in_turn_m) * turn;
  double along = greater(square(model.slip_along_m) - square(model.slip_across_m), 0) * distance;
  double turning =
      square(model.turn_in_travel_rad) * distance + square(model.turn_in_turn_rad) * turn;
  double error_sigmas[] = {model.scale_sigma, model.turn_scale_sigma, model.drift_sigma_rad_m,
                           model.drift_sigma_rad_s};
  complex128 direction = distance ? CMPLX(step.x, step.y) / distance : 1;
  for (extent b = 0; b < B && N >= MOTION_SIZE; b++) {
    double(*P)[N] = covariance[b], factor = exp(log_noise[b]);
    if (is_unchecked) factor = greater(factor, model.typical_noise);
    if (!distance && !turn) {
      for (extent i = X; i <= YAW; i++) P[i][i] += creep * factor;
      continue;
    }
    bool oriented = P[YAW][YAW] < model.known_yaw_variance;
    complex128 course = move_by(N, mean[b], P, step, span_s, oriented) * direction;
    double any_way = (slip + creep) * factor;
    if (!oriented) any_way += distance * (distance + model.blind_run_m);
    P[X][X] += along * factor * square(creal(course)) + any_way;
    P[Y][Y] += along * factor * square(cimag(course)) + any_way;
    add_noise(N, P, X, Y, along * factor * creal(course) * cimag(course));
    P[YAW][YAW] += factor * (turning + creep);
    for (extent i = ODOMETRY_SCALE; i < MOTION_SIZE; i++)
      P[i][i] += square(error_sigmas[i - ODOMETRY_SCALE]) * (distance / model.memory_m);
    limit_yaw(N, mean[b], P);
  }
}

KERNEL void _extrapolate(extent B, extent N, double covariance[B][N][N], double along,
                         double turning) {
  for (extent b = 0; b < B && N >= MOTION_SIZE; b++)
    for (extent i = X, j = V1; i <= YAW; i++, j++) {
      double variance = i == YAW ? turning : along;
      covariance[b][i][i] += variance, covariance[b][j][j] += variance;
      add_noise(N, covariance[b], i, j, variance);
    }
}

KERNEL void _take_back(extent B, extent N, double mean[B][N], double covariance[B][N][N],
                       double exact) {
  Slope slopes[] = {{X, V1, -1}, {Y, V2, -1}, {YAW, YAW_RATE, -1}};
  for (extent b = 0; b < B && N >= MOTION_SIZE; b++) {
    propagate(N, covariance[b], 3, slopes);
    for (extent i = X, j = V1; i <= YAW; i++, j++) {
      mean[b][i] -= mean[b][j];
      fade(N, mean[b], covariance[b], j, 0, square(exact));
    }
  }
}

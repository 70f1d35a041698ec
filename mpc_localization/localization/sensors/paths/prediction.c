#include "channel/levels.h"
#include "channel/sounding.h"
#include "channel/walls.h"

typedef struct {
  double reflector, detour;
} LengthModel;

KERNEL void _gains(
    extent B, extent K, extent P, extent R, extent W, extent A,
    FROM(channel.levels) const double knots_rad[A],
    FROM(channel.levels) const double terms[PATTERN + A], FROM(channel.levels) double nearest_m,
    RENAMED(channel.walls.passing.summary) const double passing[3][W],
    RENAMED(channel.walls.reflecting.summary) const double reflecting[3][W],
    FROM(rays) const integer passed[B][K][P], FROM(rays) const integer bounced[B][K][R],
    FROM(rays) const double wall_bounces[B][K], FROM(rays) const double level_bounces[B][K],
    FROM(rays) const double presence[B][K], FROM(expected) const double distance_m[B][K],
    FROM(expected) const double bearing_rad[B][K], const bool is_oriented[B], double power_db,
    bool is_ranged, OUT double gain_db[B][K], OUT double direct_db[B], OUT double loss_db[B][K],
    OUT double variance[B][K], OUT double open_share[B][K]) {
  for (extent b = 0; b < B; b++) {
    extent loudest = 0, nearest = 0;
    double loudest_db = -INFINITY;
    for (extent k = 0; k < K; k++) {
      double met[3] = {[OPEN] = 1};
      for (extent p = 0; p < P; p++) meet(W, passed[b][k][p], passing, met);
      for (extent r = 0; r < R; r++) meet(W, bounced[b][k][r], reflecting, met);
      loss_db[b][k] = met[LOSS], variance[b][k] = met[VARIANCE], open_share[b][k] = met[OPEN];
      gain_db[b][k] = terms[COMMON] + power_db + terms[WALL] * wall_bounces[b][k] +
                      terms[LEVEL] * level_bounces[b][k] -
                      spreading_db(distance_m[b][k], nearest_m) - met[LOSS];
      if (presence[b][k] * met[OPEN] > 0.5 && gain_db[b][k] > loudest_db)
        loudest = k, loudest_db = gain_db[b][k];
      if (distance_m[b][k] < distance_m[b][nearest]) nearest = k;
    }
    for (extent k = 0; k < K; k++) {
      double off_axis = fabs(wrapped(bearing_rad[b][k]));
      double shadow_db = is_oriented[b] ? interpolate(A, knots_rad, terms + PATTERN, off_axis) : 0;
      gain_db[b][k] += shadow_db + (is_ranged ? loss_db[b][loudest] : 0);
      if (k == nearest) direct_db[b] = shadow_db;
    }
  }
}

KERNEL void _dues(extent B, extent K, extent M, extent C,
                  FROM(detection) const double margins_db[C], FROM(detection) const double curve[C],
                  RENAMED(detections.sounding.length_m) const double measured_m[M],
                  FROM(detections) const double floor_db[M],
                  FROM(blended) const double length_m[B][K],
                  FROM(blended) const double gain_db[B][K], FROM(blended) const double share[B][K],
                  const double presence[B][K], const double open_share[B][K],
                  OUT double margin_db[B][K], OUT double due[B][K]) {
  for (extent b = 0; b < B && M; b++)
    for (extent k = 0; k < K; k++) {
      margin_db[b][k] = gain_db[b][k] - interpolate(M, measured_m, floor_db, length_m[b][k]);
      double typical = interpolate(C, margins_db, curve, margin_db[b][k]);
      due[b][k] = typical * share[b][k] * presence[b][k] * open_share[b][k];
    }
}

KERNEL void _residuals(
    extent B, extent D, extent K, extent M, extent N, extent P, LengthModel model,
    FROM(detections.sounding) const integer quantities[D],
    RENAMED(detections.sounding.value) const double measured[D][M],
    FROM(detections.sounding) const bool missing[D][M],
    RENAMED(detections.variance) const double path_variance[D][M],
    FROM(prediction.expected) double value[B][D][K],
    FROM(prediction.expected) double jacobian[B][D][K][N],
    FROM(prediction.blend) const double length_m[B][K],
    FROM(prediction.blend) const double length_jacobian[B][K][N],
    RENAMED(prediction.blend.variance) const double blend_variance[B][K],
    FROM(prediction.rays) const double known_course[B][K],
    FROM(prediction.rays) const integer passed[B][K][P],
    const double clutter_variance[D], OUT double residual[B][D][K][M],
    OUT double variance[B][D][K][M]) {
  for (extent b = 0; b < B; b++) {
    memmove(value[b][LENGTH], length_m[b], sizeof length_m[b]);
    memmove(jacobian[b][LENGTH], length_jacobian[b], sizeof length_jacobian[b]);
    for (extent k = 0; k < K; k++) {
      double own = blend_variance[b][k] + model.reflector * (1 - known_course[b][k]);
      for (extent p = 1; p < P; p++) own += model.detour * (passed[b][k][p] >= 0);
      for (extent m = 0; m < M; m++) {
        residual[b][LENGTH][k][m] = measured[LENGTH][m] - length_m[b][k];
        variance[b][LENGTH][k][m] = path_variance[LENGTH][m] + own;
      }
      for (extent d = 1; d < D; d++) {
        bool is_azimuth = quantities[d] == AOA_AZ || quantities[d] == AOD_AZ;
        bool is_departure = quantities[d] == AOD_AZ || quantities[d] == AOD_EL;
        for (extent m = 0; m < M; m++) {
          bool is_unknown = missing[d][m] || (is_departure && known_course[b][k] == 0);
          double apart = measured[d][m] - value[b][d][k];
          residual[b][d][k][m] = is_unknown ? 0 : is_azimuth ? wrapped(apart) : apart;
          variance[b][d][k][m] = is_unknown ? clutter_variance[d] : path_variance[d][m];
        }
      }
    }
  }
}

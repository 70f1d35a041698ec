/* The helpers of segments.py, for one point, line or segment at a time. */
#pragma once
#include "kernel.h"

static inline double side_of(const double line[3], const double point[2]) {
  return line[0] * point[0] + line[1] * point[1] + line[2];
}

static inline double nearest_share(const double point[2], const double segment[4], double touch_m) {
  double along_x = segment[2] - segment[0], along_y = segment[3] - segment[1];
  double squared = greater(square(along_x) + square(along_y), square(touch_m));
  double ahead = (point[0] - segment[0]) * along_x + (point[1] - segment[1]) * along_y;
  return clip(ahead / squared, 0, 1);
}

static inline void point_along(const double segment[4], double share, double point[2]) {
  point[0] = segment[0] + share * (segment[2] - segment[0]);
  point[1] = segment[1] + share * (segment[3] - segment[1]);
}

static inline double distance_to(const double point[2], const double segment[4], double touch_m) {
  double nearest[2];
  point_along(segment, nearest_share(point, segment, touch_m), nearest);
  return sqrt(square(point[0] - nearest[0]) + square(point[1] - nearest[1]));
}

/* Whether `first` crosses `second`, and if so, where along it. */
static inline bool crosses(const double first[4], const double second[4], double *share) {
  double ax = first[2] - first[0], ay = first[3] - first[1];
  double bx = second[2] - second[0], by = second[3] - second[1];
  double dx = second[0] - first[0], dy = second[1] - first[1];
  double determinant = ax * by - ay * bx, on_second = (dx * ay - dy * ax) / determinant;
  *share = (dx * by - dy * bx) / determinant;
  return (*share > 0) & (*share < 1) & (on_second >= 0) & (on_second <= 1);
}

/* Whether a part of the segment lies inside all the half-planes, and that part. */
static inline bool clip_segment(const double segment[4], extent H, const double half_planes[H][3],
                                double touch_m, double part[4]) {
  double enter = 0, leave = 1;
  for (extent h = 0; h < H; h++) {
    double at_start = side_of(half_planes[h], segment);
    double at_end = side_of(half_planes[h], segment + 2);
    if (!(greater(at_start, at_end) > touch_m)) return false;
    if (at_start < 0) enter = greater(enter, at_start / (at_start - at_end));
    if (at_end < 0) leave = lesser(leave, at_start / (at_start - at_end));
  }
  point_along(segment, enter, part);
  point_along(segment, leave, part + 2);
  return leave > enter;
}

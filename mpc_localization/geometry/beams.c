#include "segments.h"

enum { NO_WALL = -1 };

typedef struct {
  double reach_m, touch_m, sliver_rad;
} Limits;

/* The walls, and the rows of those within reach of the source. */
struct Plan {
  Limits limits;
  const double (*walls)[4], (*lines)[3];
  const integer *nearby;
  extent nearby_count;
  double (*parts)[4]; /* of each wall, inside the beam at hand */
};

struct Beam {
  double apex[2], mirror[4], start_rad, span_rad, window[3];
};

/* Wall `far_walls[n]` is the nearest from `edges[n]` to `edges[n + 1]`. */
struct Fan {
  extent count, room;
  double *edges;
  integer *far_walls;
};

static double angle_of(const struct Beam *beam, const double point[2]) {
  double middle = beam->span_rad / 2;
  double turn = atan2(point[1] - beam->apex[1], point[0] - beam->apex[0]);
  turn -= beam->start_rad + middle;
  turn -= 2 * M_PI * floor((turn + M_PI) / (2 * M_PI));
  return clip(turn + middle, 0, beam->span_rad);
}

static void half_planes(const struct Plan *plan, const struct Beam *beam, double first, double last,
                        integer far_wall, double cell[4][3]) {
  for (int side = 0; side < 2; side++) {
    double angle = beam->start_rad + (side ? last : first), sign = side ? -1 : 1;
    double sine = sign * sin(angle), cosine = sign * cos(angle);
    cell[side][0] = -sine;
    cell[side][1] = cosine;
    cell[side][2] = sine * beam->apex[0] - cosine * beam->apex[1];
  }
  const double *far = far_wall == NO_WALL ? (double[]){0, 0, 1} : plan->lines[far_wall];
  for (int i = 0; i < 3; i++) {
    cell[2][i] = beam->window[i];
    cell[3][i] = far[i] * copysign(1, side_of(far, beam->apex));
  }
}

/* Whether `wall` comes before `rival` at this angle. Of two in one place, the closer part wins. */
static bool is_nearer(const struct Plan *plan, const struct Beam *beam, double angle, integer wall,
                      integer rival) {
  if (rival == NO_WALL) return true;
  double cosine = cos(beam->start_rad + angle), sine = sin(beam->start_rad + angle);
  const double *ours = plan->lines[wall], *theirs = plan->lines[rival];
  double depth = -side_of(ours, beam->apex) / (cosine * ours[0] + sine * ours[1]);
  double rival_depth = -side_of(theirs, beam->apex) / (cosine * theirs[0] + sine * theirs[1]);
  if (depth != rival_depth) return depth < rival_depth;
  return distance_to(beam->apex, plan->parts[wall], plan->limits.touch_m) <
         distance_to(beam->apex, plan->parts[rival], plan->limits.touch_m);
}

static void extend(struct Fan *fan, double edge, integer wall) {
  if (!fan->count || (fan->far_walls[fan->count - 1] != wall && fan->count < fan->room))
    fan->far_walls[fan->count++] = wall;
  fan->edges[fan->count] = edge;
}

/* `after` is the fan `before` with one more wall in it. */
static void sweep(const struct Plan *plan, const struct Beam *beam, integer wall,
                  const struct Fan *before, struct Fan *after) {
  const double *part = plan->parts[wall], sliver_rad = plan->limits.sliver_rad;
  double one = angle_of(beam, part), other = angle_of(beam, part + 2);
  double low = lesser(one, other), high = greater(one, other);
  after->count = 0;
  for (extent n = 0; n < before->count; n++) {
    double first = before->edges[n], last = before->edges[n + 1], share, crossing[2];
    integer rival = before->far_walls[n];
    if (high <= first || low >= last) {
      extend(after, last, rival);
      continue;
    }
    double events[4] = {low, low, high, last};
    if (rival != NO_WALL && crosses(part, plan->parts[rival], &share)) {
      point_along(part, share, crossing);
      events[1] = angle_of(beam, crossing);
    }
    for (int event = 0; event < 4; event++) {
      double edge = events[event], middle = (first + edge) / 2;
      if (event < 3 && !(edge - first > sliver_rad && last - edge > sliver_rad)) continue;
      bool covers = low < middle && middle < high;
      extend(after, edge, covers && is_nearer(plan, beam, middle, wall, rival) ? wall : rival);
      first = edge;
    }
  }
}

/* The two fans take turns; gives the one that holds the result. */
static const struct Fan *fan_of(const struct Plan *plan, const struct Beam *beam,
                                struct Fan fans[2]) {
  Limits limits = plan->limits;
  double whole[4][3];
  half_planes(plan, beam, 0, beam->span_rad, NO_WALL, whole);
  int turn = fans[0].count = 0;
  extend(&fans[0], beam->span_rad, NO_WALL);
  for (extent n = 0; n < plan->nearby_count; n++) {
    integer wall = plan->nearby[n];
    if (clip_segment(plan->walls[wall], 3, whole, limits.touch_m, plan->parts[wall]) &&
        fabs(side_of(plan->lines[wall], beam->apex)) > limits.touch_m &&
        distance_to(beam->apex, plan->parts[wall], limits.touch_m) <= limits.reach_m) {
      sweep(plan, beam, wall, &fans[turn], &fans[!turn]);
      turn = !turn;
    }
  }
  return &fans[turn];
}

/* The cells so far, with what their beams need to go on from them. */
struct Cells {
  extent count, room, max_order, max_passes;
  double (*planes)[4][3], (*images)[6], (*angles)[3]; /* the beam's start, first and last */
  integer *walls, *passes, *far_walls, *entered;
  struct Fan fans[2];
};

static extent count_met(const integer *row, extent length) {
  extent count = 0;
  while (count < length && row[count] != NO_WALL) count++;
  return count;
}

/* Row `cell` of a table becomes row `parent`, with `wall` after the last wall in it. */
static void inherit(integer *table, extent length, extent cell, extent parent, integer wall) {
  extent count = parent < 0 ? 0 : count_met(table + parent * length, length);
  for (extent i = 0; i < length; i++)
    table[cell * length + i] = i < count ? table[parent * length + i] : i == count ? wall : NO_WALL;
}

static void add_cells(const struct Plan *plan, const struct Beam *beam, extent parent,
                      integer bounced, integer entered, struct Cells *cells) {
  const struct Fan *fan = fan_of(plan, beam, cells->fans);
  for (extent n = 0; n < fan->count && cells->count < cells->room; n++) {
    extent cell = cells->count++;
    double first = fan->edges[n], last = fan->edges[n + 1];
    half_planes(plan, beam, first, last, fan->far_walls[n], cells->planes[cell]);
    memcpy(cells->images[cell], beam->apex, sizeof beam->apex);
    memcpy(cells->images[cell] + 2, beam->mirror, sizeof beam->mirror);
    memcpy(cells->angles[cell], (double[]){beam->start_rad, first, last}, sizeof *cells->angles);
    cells->far_walls[cell] = fan->far_walls[n];
    cells->entered[cell] = entered;
    inherit(cells->walls, cells->max_order, cell, parent, bounced);
    inherit(cells->passes, cells->max_passes, cell, parent, entered);
  }
}

/* The beam that goes on through a cell's far wall. */
static struct Beam passed(const struct Cells *cells, extent cell) {
  const double *image = cells->images[cell], *angles = cells->angles[cell];
  const double *far = cells->planes[cell][3];
  return (struct Beam){{image[0], image[1]}, {image[2], image[3], image[4], image[5]},
                       angles[0] + angles[1], angles[2] - angles[1], {-far[0], -far[1], -far[2]}};
}

/* The beam that a cell's far wall mirrors. */
static struct Beam reflected(const struct Plan *plan, const struct Cells *cells, extent cell) {
  const double *line = plan->lines[cells->far_walls[cell]], *angles = cells->angles[cell];
  const double *apex = cells->images[cell], *mirror = apex + 2;
  struct Beam beam = {.start_rad = 2 * atan2(-line[0], line[1]) - (angles[0] + angles[2]),
                      .span_rad = angles[2] - angles[1]};
  memcpy(beam.window, cells->planes[cell][3], sizeof beam.window);
  for (int i = 0; i < 2; i++) {
    beam.apex[i] = apex[i] - 2 * side_of(line, apex) * line[i];
    for (int j = 0; j < 2; j++)
      beam.mirror[2 * i + j] = ((i == 0) - 2 * line[i] * line[0]) * mirror[j] +
                               ((i == 1) - 2 * line[i] * line[1]) * mirror[2 + j];
  }
  return beam;
}

KERNEL integer _trace(extent W, Limits limits, const double walls[W][4],
                      const double lines[W + 1][3], const integer bodies[W],
                      const double source[2], integer max_order, integer max_passes, integer room,
                      OUT double planes[room][4][3], OUT double images[room][6],
                      OUT integer cell_walls[room][max_order],
                      OUT integer cell_passes[room][max_passes],
                      SCRATCH double angles[room][3], SCRATCH integer far_walls[room],
                      SCRATCH integer entered[room], SCRATCH integer nearby[W],
                      SCRATCH double parts[W][4], SCRATCH double edges[2][8 * W + 2],
                      SCRATCH integer fan_walls[2][8 * W + 1]) {
  struct Plan plan = {limits, walls, lines, nearby, 0, parts};
  for (extent w = 0; w < W; w++)
    if (distance_to(source, walls[w], limits.touch_m) <= limits.reach_m)
      nearby[plan.nearby_count++] = w;
  struct Cells cells = {
      0, room, max_order, max_passes, planes, images, angles, *cell_walls, *cell_passes, far_walls,
      entered, {{0, 8 * W + 1, edges[0], fan_walls[0]}, {0, 8 * W + 1, edges[1], fan_walls[1]}}};
  for (int n = 0; n < 3; n++) {
    double third = 2 * M_PI / 3;
    struct Beam beam = {{source[0], source[1]}, {1, 0, 0, 1}, n * third, third, {0, 0, 1}};
    add_cells(&plan, &beam, -1, NO_WALL, NO_WALL, &cells);
  }
  for (extent order = 0, start = 0; order <= max_order; order++) {
    for (extent cell = start; cell < cells.count && cells.count < room; cell++) {
      if (far_walls[cell] == NO_WALL) continue;
      integer body = bodies[far_walls[cell]];
      bool is_leaving = body == entered[cell];
      if (!is_leaving && order + count_met(cell_passes[cell], max_passes) >= max_passes) continue;
      struct Beam beam = passed(&cells, cell);
      add_cells(&plan, &beam, cell, NO_WALL, is_leaving ? NO_WALL : body, &cells);
    }
    extent end = cells.count;
    for (extent cell = start; order < max_order && cell < end && cells.count < room; cell++) {
      if (far_walls[cell] == NO_WALL || bodies[far_walls[cell]] == entered[cell]) continue;
      extent passes = count_met(cell_passes[cell], max_passes);
      if (passes && order + passes >= max_passes) continue;
      struct Beam beam = reflected(&plan, &cells, cell);
      add_cells(&plan, &beam, cell, far_walls[cell], NO_WALL, &cells);
    }
    start = end;
  }
  return cells.count;
}

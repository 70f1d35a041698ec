#include "../../filter/gaussian.h"

KERNEL void restore(extent B, extent N, FROM(hypotheses) double mean[B][N],
                    FROM(hypotheses) double covariance[B][N][N], integer slot,
                    const double cross[B][N], const double slope[B], const double curvature[B]) {
  for (extent b = 0; b < B && is_slot(slot, N); b++) {
    mean[b][slot] -= cross[b][slot] * slope[b];
    covariance[b][slot][slot] += square(cross[b][slot]) * greater(curvature[b], 0);
  }
}

KERNEL void carry_along(extent B, extent N, FROM(hypotheses) const double mean[B][N],
                        FROM(hypotheses) double covariance[B][N][N], const double cross[B][N],
                        const double slope[B], complex128 centre, integer scale, bool has_velocity,
                        SCRATCH double work[3][N]) {
  double *direction = work[0], *row = work[1];
  for (extent b = 0; b < B && N > V2 && is_slot(scale, N); b++) {
    double x = mean[b][X] - creal(centre), y = mean[b][Y] - cimag(centre);
    double squared = greater(x * x + y * y, 1);
    direction[X] = -cross[b][Y] * slope[b], direction[Y] = cross[b][X] * slope[b];
    direction[V1] = has_velocity ? -cross[b][V2] * slope[b] : 0;
    direction[V2] = has_velocity ? cross[b][V1] * slope[b] : 0;
    row[X] = -y / squared, row[Y] = x / squared, row[scale] = 0;
    shear(N, covariance[b], direction, row, work[2]);
    for (extent i = X; i <= V2; i++) direction[i] = i == YAW ? 0 : -cross[b][i] * slope[b];
    row[X] = row[Y] = 0, row[scale] = 1;
    shear(N, covariance[b], direction, row, work[2]);
  }
}

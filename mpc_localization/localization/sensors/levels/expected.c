#include "terms.h"

KERNEL void _sigma_points(extent B, extent N, extent m, extent P, const double mean[B][N],
                          const double covariance[B][N][N], const integer region[REGION_SIZE],
                          const double arms[m][2], const double unit_points[P][2], double blur_m,
                          OUT double points[B][m][P][2], OUT double roots[B][2][2]) {
  if (!are_within(REGION_SIZE, region, N)) return;
  const integer *shift = &region[SHIFT_X];
  for (extent b = 0; b < B; b++) {
    for (int i = X; i <= Y; i++)
      for (int j = X; j <= i; j++)
        roots[b][i][j] = covariance[b][i][j] + covariance[b][shift[i]][j] +
                         covariance[b][i][shift[j]] + covariance[b][shift[i]][shift[j]] +
                         (i == j) * square(blur_m);
    cholesky(2, roots[b]);
    complex128 facing = cexp(I * mean[b][YAW]);
    for (extent k = 0; k < m; k++) {
      complex128 turned = CMPLX(arms[k][X], arms[k][Y]) * facing;
      for (extent p = 0; p < P; p++)
        for (int i = X; i <= Y; i++)
          points[b][k][p][i] = mean[b][i] + mean[b][shift[i]] +
                               dot(2, roots[b][i], unit_points[p]) +
                               (i == X ? creal(turned) : cimag(turned));
    }
  }
}

/* Fits a plane to the levels at the sigma points, about their mean; returns what it leaves over. */
static double fit_plane(extent P, const double levels[P], double level_dbm, const double weights[P],
                        const double unit_points[P][2], const double root[2][2],
                        double gradient[2]) {
  double slope[2] = {0}, variance = 0;
  for (extent p = 0; p < P; p++) {
    add_scaled(2, slope, weights[p] * (levels[p] - level_dbm), unit_points[p]);
    variance += weights[p] * square(levels[p] - level_dbm);
  }
  gradient[Y] = slope[Y] / root[Y][Y];
  gradient[X] = (slope[X] - gradient[Y] * root[Y][X]) / root[X][X];
  return greater(variance - dot(2, slope, slope), 0);
}

KERNEL void _regress(extent B, extent N, extent m, extent P, const double mean[B][N],
                     FROM(slots) const integer path_loss[TERMS],
                     FROM(slots) const integer region[REGION_SIZE],
                     FROM(slots) const integer own[m][OWN_SIZE], const double sources[m][3],
                     const double points[B][m][P][2], const double roots[B][2][2],
                     OPTIONAL const double crossed[B][m][P],
                     OPTIONAL const double mapped_db[B][m][P], const double unit_points[P][2],
                     const double weights[P], double reference_m, double stretch,
                     OUT double level_dbm[B][m], OUT double jacobian[B][m][N],
                     OUT double unexplained[B][m], SCRATCH double levels[P]) {
  if (!are_within(TERMS, path_loss, N) || !are_within(REGION_SIZE, region, N) ||
      !are_within(m * OWN_SIZE, *own, N))
    return;
  for (extent b = 0; b < B; b++) {
    double factors[TERMS];
    for (int t = 0; t < TERMS; t++) factors[t] = mean[b][path_loss[t]];
    factors[EXPONENT] += mean[b][region[LOCAL_EXPONENT]];
    for (extent k = 0; k < m; k++) {
      double *row = jacobian[b][k], terms[TERMS];
      for (extent p = 0; p < P; p++) {
        path_loss_terms(sources[k], points[b][k][p], reference_m, stretch, terms);
        if (crossed) terms[WALL_LOSS] = -crossed[b][k][p];
        levels[p] = dot(TERMS, terms, factors) + (mapped_db ? mapped_db[b][k][p] : 0);
        for (int t = 0; t < TERMS; t++) row[path_loss[t]] += weights[p] * terms[t];
      }
      level_dbm[b][k] = dot(P, levels, weights);
      unexplained[b][k] =
          fit_plane(P, levels, level_dbm[b][k], weights, unit_points, roots[b], row);

      double arm[2];
      for (int i = X; i <= Y; i++) {
        arm[i] = points[b][k][0][i] - (mean[b][i] + mean[b][region[SHIFT_X + i]]);
        row[region[SHIFT_X + i]] = row[i];
      }
      row[YAW] = row[Y] * arm[X] - row[X] * arm[Y];
      row[region[LOCAL_EXPONENT]] = row[path_loss[EXPONENT]];
      for (int t = 0; t < OWN_SIZE; t++) {
        row[own[k][t]] = t == FLOOR_LOSS ? -1 : 1;
        level_dbm[b][k] += row[own[k][t]] * mean[b][own[k][t]];
      }
    }
  }
}

KERNEL void _open_level_dbm(extent m, const double sources[m][3], const double point[2],
                            const double path_loss[TERMS], double reference_m, double stretch,
                            OUT double level_dbm[m]) {
  for (extent k = 0; k < m; k++) {
    double terms[TERMS];
    path_loss_terms(sources[k], point, reference_m, stretch, terms);
    level_dbm[k] = dot(TERMS, terms, path_loss);
  }
}

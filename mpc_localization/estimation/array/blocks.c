#include "linear_algebra.h"

/* A factor is held as panels of WIDTH columns, which are read in order and stay in cache. */
enum { WIDTH = 8, HALF = WIDTH / 2 };
typedef double Half __attribute__((vector_size(HALF * sizeof(double)), aligned(8), may_alias));
#define PANELS(size) (((size) + WIDTH - 1) / WIDTH)

/* `tile -= left^T right`, half of the tile at a time, so that its sums fit the registers. */
VECTORISED
static void subtract_product(extent rows, const double left[][WIDTH], const double right[][WIDTH],
                             double tile[WIDTH][WIDTH]) {
  for (int top = 0; top < WIDTH; top += HALF) {
    Half sums[HALF][2], (*target)[2] = (Half(*)[2])tile[top];
    for (int i = 0; i < HALF; i++) sums[i][0] = target[i][0], sums[i][1] = target[i][1];
    for (extent k = 0; k < rows; k++)
      for (int i = 0; i < HALF; i++)
        for (int j = 0; j < 2; j++) sums[i][j] -= left[k][top + i] * ((const Half *)right[k])[j];
    for (int i = 0; i < HALF; i++) target[i][0] = sums[i][0], target[i][1] = sums[i][1];
  }
}

/* `tile = upper^-T tile` */
VECTORISED
static void divide_tile(const double upper[WIDTH][WIDTH], double tile[WIDTH][WIDTH]) {
  Half(*rows)[2] = (Half(*)[2])tile;
  for (int i = 0; i < WIDTH; i++) {
    Half first = rows[i][0], second = rows[i][1];
    for (int k = 0; k < i; k++) {
      first -= upper[k][i] * rows[k][0];
      second -= upper[k][i] * rows[k][1];
    }
    double scale = 1 / upper[i][i];
    rows[i][0] = scale * first, rows[i][1] = scale * second;
  }
}

static inline void scale_row(extent count, double factor, double row[count]) {
  for (extent j = 0; j < count; j++) row[j] *= factor;
}

static bool factorise_tile(double tile[WIDTH][WIDTH]) {
  for (int i = 0; i < WIDTH; i++) {
    for (int k = 0; k < i; k++) add_scaled(WIDTH, tile[i], -tile[k][i], tile[k]);
    for (int j = 0; j < i; j++) tile[i][j] = 0;
    if (!(tile[i][i] > 0)) return false;
    scale_row(WIDTH, 1 / sqrt(tile[i][i]), tile[i]);
  }
  return true;
}

/* The upper part of column j; past the matrix's end, that of the identity. */
static inline void fill_column(extent P, extent S, const float matrix[P][S][P][S],
                               const double blocks[P][S][S], double jitter, double tiny, extent j,
                               double panel[][WIDTH]) {
  extent lane = j % WIDTH, path = j / S, entry = j % S;
  if (path >= P) {
    panel[j][lane] = 1;
    return;
  }
  const float *mirrored = *matrix[path][entry];
  for (extent i = 0; i <= j; i++) panel[i][lane] = mirrored[i];
  for (extent a = 0; blocks && a <= entry; a++) panel[path * S + a][lane] += blocks[path][a][entry];
  panel[j][lane] = panel[j][lane] * (1 + jitter) + tiny;
}

KERNEL bool _factorise(extent P, extent S, const float matrix[P][S][P][S],
                       OPTIONAL const double blocks[P][S][S], double jitter, double tiny,
                       OUT double factor[PANELS(P * S)][PANELS(P * S) * WIDTH][WIDTH]) {
  for (extent column = 0; column < PANELS(P * S); column++) {
    double(*panel)[WIDTH] = factor[column];
    for (extent j = column * WIDTH; j < (column + 1) * WIDTH; j++)
      fill_column(P, S, matrix, blocks, jitter, tiny, j, panel);
    for (extent row = 0; row <= column; row++) {
      subtract_product(row * WIDTH, factor[row], panel, panel + row * WIDTH);
      if (row < column) divide_tile(factor[row] + row * WIDTH, panel + row * WIDTH);
    }
    if (!factorise_tile(panel + column * WIDTH)) {
      memset(factor, 0, PANELS(P * S) * sizeof *factor);
      return false;
    }
  }
  return true;
}

VECTORISED
KERNEL void _solve(extent P, extent S,
                   const double factor[PANELS(P * S)][PANELS(P * S) * WIDTH][WIDTH],
                   const double vector[P][S], OUT double solution[P][S],
                   SCRATCH double x[PANELS(P * S) * WIDTH]) {
  memcpy(x, vector, P * sizeof *vector);
  for (extent column = 0, first = 0; column < PANELS(P * S); column++, first += WIDTH) {
    double sums[WIDTH] = {0};
    for (extent k = 0; k < first + WIDTH; k++) {
      if (k >= first) x[k] = (x[k] - sums[k - first]) / factor[column][k][k - first];
      for (int j = 0; j < 2; j++) ((Half *)sums)[j] += x[k] * ((const Half *)factor[column][k])[j];
    }
  }
  for (extent column = PANELS(P * S); column--;) {
    double known[WIDTH] = {0};
    for (extent first = column * WIDTH, k = first + WIDTH; k--;) {
      const Half *row = (const Half *)factor[column][k], *parts = (const Half *)known;
      Half products = row[0] * parts[0] + row[1] * parts[1];
      x[k] -= (products[0] + products[1]) + (products[2] + products[3]);
      if (k >= first) known[k - first] = x[k] /= factor[column][k][k - first];
    }
  }
  memcpy(solution, x, P * sizeof *solution);
}

/* Of the tile whose corner is at (top, left), the entries that lie in a path's block. */
static void keep_blocks(extent P, extent S, extent top, extent left,
                        const double negated[WIDTH][WIDTH], double blocks[P][S][S]) {
  for (extent i = top; i < top + WIDTH && i < P * S; i++) {
    extent path = i / S, first = path * S;
    for (extent j = left > first ? left : first; j < left + WIDTH && j < first + S; j++)
      blocks[path][i - first][j - first] = blocks[path][j - first][i - first] =
          -negated[i - top][j - left];
  }
}

/* `inverse` becomes that of the factor's transpose, which is lower triangular. */
KERNEL void _marginals(integer P, integer S,
                       const double factor[PANELS(P * S)][PANELS(P * S) * WIDTH][WIDTH],
                       OUT double blocks[P][S][S],
                       SCRATCH double inverse[PANELS(P * S)][PANELS(P * S) * WIDTH][WIDTH]) {
  extent panels = PANELS(P * S);
  for (extent column = 0, left = 0; column < panels; column++, left += WIDTH) {
    double(*panel)[WIDTH] = inverse[column];
    for (int j = 0; j < WIDTH; j++) panel[left + j][j] = 1;
    for (extent row = column, top = left; row < panels; row++, top += WIDTH) {
      subtract_product(top - left, factor[row] + left, panel + left, panel + top);
      divide_tile(factor[row] + top, panel + top);
    }
    for (extent row = left / S * S / WIDTH; row <= column; row++) {
      double tile[WIDTH][WIDTH] = {0};
      subtract_product(panels * WIDTH - left, inverse[row] + left, panel + left, tile);
      keep_blocks(P, S, row * WIDTH, left, tile, blocks);
    }
  }
}

/* By elimination, whose pivots are positive for a covariance. */
KERNEL void mahalanobis(extent P, extent S, const double vectors[P][S],
                        const double covariance[P][S][S], OUT double squared[P],
                        SCRATCH double rest[S][S], SCRATCH double left[S]) {
  for (extent p = 0; p < P; p++) {
    memcpy(rest, covariance[p], S * sizeof *rest);
    memcpy(left, vectors[p], S * sizeof *left);
    for (extent k = 0; k < S; k++) {
      squared[p] += square(left[k]) / rest[k][k];
      for (extent i = k + 1; i < S; i++) {
        double share = rest[k][i] / rest[k][k];
        left[i] -= share * left[k];
        for (extent j = i; j < S; j++) rest[i][j] -= share * rest[k][j];
      }
    }
  }
}

/* Likewise, after Gauss and Jordan. */
KERNEL void inverses(extent P, extent S, const double covariance[P][S][S],
                     OUT double inverse[P][S][S]) {
  memcpy(inverse, covariance, P * sizeof *inverse);
  for (extent p = 0; p < P; p++)
    for (extent k = 0; k < S; k++) {
      double *row = inverse[p][k], scale = 1 / row[k];
      row[k] = 1;
      scale_row(S, scale, row);
      for (extent i = 0; i < S; i++) {
        if (i == k) continue;
        double share = inverse[p][i][k];
        inverse[p][i][k] = 0;
        add_scaled(S, inverse[p][i], -share, row);
      }
    }
}

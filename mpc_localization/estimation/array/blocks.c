#include "linear_algebra.h"
#include "products.h"

/* A tile's sums fit the registers. Rows have WIDTH spare columns, so that no tile is cut short. */
enum { HEIGHT = 4, WIDTH = 8 };

/* A tile of `left^T right`, over some rows of both. */
MULTIPLYING
static void multiply_tile(extent rows, extent stride, const double *left, const double *right,
                          double tile[HEIGHT][WIDTH]) {
  double sums[HEIGHT][WIDTH] = {0};
  for (extent k = 0; k < rows; k++, left += stride, right += stride)
    for (int i = 0; i < HEIGHT; i++)
#pragma omp simd
      for (int j = 0; j < WIDTH; j++) sums[i][j] += left[i] * right[j];
  memcpy(tile, sums, sizeof sums);
}

static inline void subtract_tile(extent rows, extent stride, const double *left,
                                 const double *right, extent height, double *target) {
  double tile[HEIGHT][WIDTH];
  multiply_tile(rows, stride, left, right, tile);
  for (int i = 0; i < height; i++)
#pragma omp simd
    for (int j = 0; j < WIDTH; j++) target[i * stride + j] -= tile[i][j];
}

static inline void scale_row(extent count, double factor, double row[count]) {
  for (extent j = 0; j < count; j++) row[j] *= factor;
}

VECTORISED
KERNEL bool _factorise(extent P, extent S, const float matrix[P][S][P][S],
                       OPTIONAL const double blocks[P][S][S], double jitter, double tiny,
                       OUT double factor[P * S][P * S + WIDTH]) {
  extent N = P * S;
  for (extent top = 0; top < N; top += HEIGHT) {
    extent height = N - top < HEIGHT ? N - top : HEIGHT;
    for (extent i = top; i < top + height; i++) {
      const float *row = *matrix[i / S][i % S];
      for (extent j = i; j < N; j++) factor[i][j] = row[j];
      for (extent a = i % S; blocks && a < S; a++)
        factor[i][i - i % S + a] += blocks[i / S][i % S][a];
      factor[i][i] = factor[i][i] * (1 + jitter) + tiny;
    }
    for (extent j = top; j < N; j += WIDTH)
      subtract_tile(top, N + WIDTH, &factor[0][top], &factor[0][j], height, &factor[top][j]);
    for (extent i = top; i < top + height; i++) {
      for (extent j = top; j < i; j++) factor[i][j] = 0;
      for (extent k = top; k < i; k++)
        add_scaled(N - i, &factor[i][i], -factor[k][i], &factor[k][i]);
      if (!(factor[i][i] > 0)) {
        memset(factor, 0, N * sizeof *factor);
        return false;
      }
      scale_row(N - i, 1 / sqrt(factor[i][i]), &factor[i][i]);
    }
  }
  return true;
}

VECTORISED
KERNEL void _solve(extent P, extent S, const double factor[P * S][P * S + WIDTH],
                   const double vector[P][S], OUT double solution[P][S]) {
  extent N = P * S;
  double *x = memcpy(solution, vector, N * sizeof *x);
  for (extent i = 0; i < N; i++) {
    x[i] /= factor[i][i];
    add_scaled(N - i - 1, &x[i + 1], -x[i], &factor[i][i + 1]);
  }
  for (extent i = N; i--;)
    x[i] = (x[i] - dot(N - i - 1, &factor[i][i + 1], &x[i + 1])) / factor[i][i];
}

/* `inverse` becomes that of the factor's transpose, which is lower triangular. */
VECTORISED
KERNEL void _marginals(integer P, integer S, const double factor[P * S][P * S + WIDTH],
                       OUT double blocks[P][S][S], SCRATCH double inverse[P * S][P * S + WIDTH]) {
  extent N = P * S;
  for (extent top = 0; top < N; top += HEIGHT) {
    extent height = N - top < HEIGHT ? N - top : HEIGHT;
    for (extent j = 0; j < top; j += WIDTH)
      subtract_tile(top - j, N + WIDTH, &factor[j][top], &inverse[j][j], height, &inverse[top][j]);
    for (extent i = top; i < top + height; i++) {
      inverse[i][i] = 1;
      for (extent k = top; k < i; k++) add_scaled(k + 1, inverse[i], -factor[k][i], inverse[k]);
      scale_row(i + 1, 1 / factor[i][i], inverse[i]);
    }
  }
  for (extent p = 0; p < P; p++) {
    extent first = p * S;
    double tile[HEIGHT][WIDTH];
    for (extent a = 0; a < S; a += HEIGHT)
      for (extent b = 0; b < S; b += WIDTH) {
        multiply_tile(N - first, N + WIDTH, &inverse[first][first + a], &inverse[first][first + b],
                      tile);
        for (extent i = 0; i < HEIGHT && a + i < S; i++)
          for (extent j = 0; j < WIDTH && b + j < S; j++) blocks[p][a + i][b + j] = tile[i][j];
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

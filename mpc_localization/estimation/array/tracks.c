#include "products.h"

KERNEL void _off_zero(extent P, extent W, const complex128 weights[P][W], double share,
                      double least, OUT complex128 raised[P][W]) {
  for (extent p = 0; p < P; p++) {
    double total = 0;
    for (extent w = 0; w < W; w++) total += power(weights[p][w]);
    double lowest = share * sqrt(total) + least;
    for (extent w = 0; w < W; w++)
      raised[p][w] = power(weights[p][w]) < square(lowest) ? lowest : weights[p][w];
  }
}

static double common_turn(extent W, const complex128 predicted[W], const complex128 fitted[W]) {
  complex128 overlap = 0;
  for (extent w = 0; w < W; w++) overlap += product(fitted[w], conj(predicted[w]));
  return carg(overlap);
}

/* The pair of a log-amplitude's and a phase's entries becomes that of a weight's two parts. */
static void to_parts(complex128 inverse, double *first, double *second) {
  complex128 parts = product(CMPLX(*first, *second), conj(inverse));
  *first = creal(parts), *second = cimag(parts);
}

KERNEL void _linearised(extent P, extent G, extent W, const double geometry[P][G],
                        const complex128 predicted[P][W], const complex128 fitted[P][W],
                        const double of_states[P][G + 2 * W][G + 2 * W],
                        OUT double mean[P][G + 2 * W],
                        OUT double information[P][G + 2 * W][G + 2 * W]) {
  memcpy(information, of_states, P * sizeof *information);
  for (extent p = 0; p < P; p++) {
    double turn = common_turn(W, predicted[p], fitted[p]);
    memcpy(mean[p], geometry[p], sizeof *geometry);
    for (extent first = G, second = G + W; first < G + W; first++, second++) {
      complex128 about = product(predicted[p][first - G], phasor(turn));
      complex128 weight = product(about, CMPLX(1, -turn)), inverse = conj(about) / power(about);
      mean[p][first] = creal(weight), mean[p][second] = cimag(weight);
      for (extent i = 0; i < G + 2 * W; i++)
        to_parts(inverse, &information[p][i][first], &information[p][i][second]);
      for (extent j = 0; j < G + 2 * W; j++)
        to_parts(inverse, &information[p][first][j], &information[p][second][j]);
    }
  }
}

KERNEL void _log_changes(extent P, extent W, const complex128 predicted[P][W],
                         const complex128 fitted[P][W], OUT double changes[P][2 * W]) {
  for (extent p = 0; p < P; p++) {
    double turn = common_turn(W, predicted[p], fitted[p]);
    for (extent w = 0; w < W; w++) {
      changes[p][w] = log(power(fitted[p][w]) / power(predicted[p][w])) / 2;
      changes[p][W + w] = turn + carg(fitted[p][w] * conj(predicted[p][w]) * phasor(-turn));
    }
  }
}

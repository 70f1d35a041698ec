#include "products.h"

enum { RX_ROW, TX_ROW, TONE_ROW, COLUMN };

KERNEL void _weighted_rows(extent P, extent A, extent B, extent R, const complex64 rx[P][4][A][R],
                           const complex128 weights[P][A][B], integer entries,
                           OUT complex64 rows[P][A + entries * B][R]) {
  for (extent p = 0; p < P; p++) {
    memcpy(rows[p], rx[p][0], sizeof rx[p][0]);
    for (extent e = 0; e < entries && e < 4; e++)
      for (extent b = 0; b < B; b++)
        for (extent a = 0; a < A; a++)
          for (extent r = 0; r < R; r++)
            rows[p][A + e * B + b][r] += productf(weights[p][a][b], rx[p][e][a][r]);
  }
}

VECTORISED
KERNEL void _score(extent P, extent U, extent V, extent N, extent R, extent T, extent K,
                   const complex64 rx[P][U][R], const complex64 tx[P][V][T],
                   FROM(terms) const integer table[K][4], FROM(terms) integer geometric,
                   FROM(terms) integer linear, const complex64 pairs[P][N][R][T],
                   OUT double score[P][geometric + 2 * linear], SCRATCH double beam[2][2 * T]) {
  for (extent p = 0; p < P; p++)
    for (extent k = 0; k < K; k++) {
      const integer *term = table[k];
      memset(beam, 0, 2 * sizeof *beam);
      for (extent r = 0; r < R; r++) {
        double real = crealf(rx[p][term[RX_ROW]][r]), imaginary = cimagf(rx[p][term[RX_ROW]][r]);
        const float *parts = (const float *)pairs[p][term[TONE_ROW]][r];
#pragma omp simd
        for (extent i = 0; i < 2 * T; i++) {
          beam[0][i] += real * parts[i];
          beam[1][i] += imaginary * parts[i];
        }
      }
      complex128 sum = 0;
      for (extent t = 0; t < T; t++) {
        complex128 heard =
            CMPLX(beam[0][2 * t] + beam[1][2 * t + 1], beam[0][2 * t + 1] - beam[1][2 * t]);
        sum += product(conjf(tx[p][term[TX_ROW]][t]), heard);
      }
      score[p][term[COLUMN]] += 2 * creal(sum);
      if (term[COLUMN] >= geometric) score[p][term[COLUMN] + linear] += 2 * cimag(sum);
    }
}

/* One path is set against LANES others at once. */
enum { LANES = 8 };
struct Lanes {
  float real[LANES], imaginary[LANES];
};

/* `count` values of each of the paths from `first` on; `stride` leads from one path to the next. */
static void gather(extent first, extent P, extent count, const complex64 *values, extent stride,
                   struct Lanes lanes[count]) {
  for (int lane = 0; lane < LANES; lane++)
    for (extent i = 0; i < count; i++) {
      complex64 value = first + lane < P ? values[(first + lane) * stride + i] : 0;
      lanes[i].real[lane] = crealf(value);
      lanes[i].imaginary[lane] = cimagf(value);
    }
}

VECTORISED
static void gram(extent U, extent R, const complex64 own[U][R], const float weights[R],
                 const struct Lanes others[U][R], complex64 weighted[R], struct Lanes grams[U][U]) {
  for (extent u = 0; u < U; u++) {
    for (extent r = 0; r < R; r++) weighted[r] = own[u][r] * weights[r];
    for (extent v = 0; v < U; v++) {
      struct Lanes sum = {0};
      for (extent r = 0; r < R; r++) {
        float x = crealf(weighted[r]), y = cimagf(weighted[r]);
#pragma omp simd
        for (int lane = 0; lane < LANES; lane++) {
          sum.real[lane] += x * others[v][r].real[lane] + y * others[v][r].imaginary[lane];
          sum.imaginary[lane] += x * others[v][r].imaginary[lane] - y * others[v][r].real[lane];
        }
      }
      grams[u][v] = sum;
    }
  }
}

VECTORISED
static void add_terms(extent K, const integer table[K][4], extent U, const struct Lanes rx[U][U],
                      extent V, const struct Lanes tx[V][V], extent N,
                      const struct Lanes tones[N][N], extent C, struct Lanes sums[C][C]) {
  for (extent k = 0; k < K; k++)
    for (extent l = 0; l < K; l++) {
      const struct Lanes *a = &rx[table[k][RX_ROW]][table[l][RX_ROW]];
      const struct Lanes *b = &tx[table[k][TX_ROW]][table[l][TX_ROW]];
      const struct Lanes *c = &tones[table[k][TONE_ROW]][table[l][TONE_ROW]];
      struct Lanes *sum = &sums[table[k][COLUMN]][table[l][COLUMN]];
#pragma omp simd
      for (int lane = 0; lane < LANES; lane++) {
        float x = a->real[lane] * b->real[lane] - a->imaginary[lane] * b->imaginary[lane];
        float y = a->real[lane] * b->imaginary[lane] + a->imaginary[lane] * b->real[lane];
        sum->real[lane] += x * c->real[lane] - y * c->imaginary[lane];
        sum->imaginary[lane] += x * c->imaginary[lane] + y * c->real[lane];
      }
    }
}

/* A parameter past the C complex columns is the imaginary part of one of the last. */
static void store(extent P, extent S, extent C, extent p, extent first,
                  const struct Lanes sums[C][C], float fisher[P][S][P][S]) {
  for (extent a = 0; a < S; a++)
    for (extent b = 0; b < S; b++) {
      const struct Lanes *sum = &sums[a < C ? a : a - (S - C)][b < C ? b : b - (S - C)];
      const float *part = (a < C) == (b < C) ? sum->real : sum->imaginary;
      float factor = a < C && b >= C ? -2 : 2;
      for (extent q = p > first ? p : first; q < first + LANES && q < P; q++)
        fisher[p][a][q][b] = fisher[q][b][p][a] = factor * part[q - first];
    }
}

KERNEL void _fisher(extent P, extent U, extent V, extent N, extent R, extent T, extent K, extent B,
                    extent W, const complex64 rx[P][U][R], const complex64 tx[P][V][T],
                    FROM(terms) const integer table[K][4], FROM(terms) integer geometric,
                    FROM(terms) integer linear, const complex64 tone_grams[B][P][N][P][N],
                    RENAMED(branches.rx) const float rx_weights[W][R],
                    RENAMED(branches.tx) const float tx_weights[W][T],
                    FROM(branches) const integer branch_of[W],
                    OUT float fisher[P][geometric + 2 * linear][P][geometric + 2 * linear],
                    SCRATCH float work[U * (R + U) + V * (T + V) + N * N][2 * LANES],
                    SCRATCH float column_sums[geometric + linear][geometric + linear][2 * LANES],
                    SCRATCH complex64 weighted[R + T]) {
  extent C = geometric + linear;
  struct Lanes(*other_rx)[R] = (void *)work, (*other_tx)[T] = (void *)(other_rx + U);
  struct Lanes(*rx_gram)[U] = (void *)(other_tx + V), (*tx_gram)[V] = (void *)(rx_gram + U);
  struct Lanes(*tone_gram)[N] = (void *)(tx_gram + V), (*sums)[C] = (void *)column_sums;
  for (extent first = 0; first < P; first += LANES) {
    gather(first, P, U * R, **rx, U * R, *other_rx);
    gather(first, P, V * T, **tx, V * T, *other_tx);
    for (extent p = 0; p < first + LANES && p < P; p++) {
      memset(sums, 0, C * sizeof *sums);
      for (extent w = 0; w < W; w++) {
        gram(U, R, rx[p], rx_weights[w], other_rx, weighted, rx_gram);
        gram(V, T, tx[p], tx_weights[w], other_tx, weighted, tx_gram);
        for (extent n = 0; n < N; n++)
          gather(first, P, N, *tone_grams[branch_of[w]][p][n], N, tone_gram[n]);
        add_terms(K, table, U, rx_gram, V, tx_gram, N, tone_gram, C, sums);
      }
      store(P, C + linear, C, p, first, sums, fisher);
    }
  }
}

/* The twin of merging.py. */
#pragma once
#include "gaussian.h"

typedef struct {
  extent N;
  double *mean, *covariance, *log_weight, *log_noise, *trial_s, *age;
  bool *confirmed;
  const integer *mode;
} Mixture;

static double apart(Mixture set, integer from, integer to, extent i) {
  double difference = set.mean[to * set.N + i] - set.mean[from * set.N + i];
  return i == YAW ? wrapped(difference) : difference;
}

static bool overlap(Mixture set, integer one, integer other, double same, double close_gap) {
  extent N = set.N;
  double(*covariance)[N][N] = (void *)set.covariance;
  if (set.trial_s[one] > 0 || set.trial_s[other] > 0 || set.mode[one] != set.mode[other])
    return false;
  double reach = same + greater(fabs(set.log_weight[one] - set.log_weight[other]) - close_gap, 0);
  for (extent i = 0; i < N; i++) {
    double variance = covariance[one][i][i] + covariance[other][i][i];
    if (!(square(apart(set, one, other, i)) / variance < reach)) return false;
  }
  return true;
}

/* Into the first of the `group`, which is the likeliest. `work` is (2, N). */
static void absorb(Mixture set, extent count, const integer group[count], double *work) {
  extent N = set.N;
  double(*covariance)[N * N] = (void *)set.covariance, *shift = work, *offset = work + N;
  integer row = group[0];
  double best = set.log_weight[row], total = 0, log_noise = 0;
  for (extent m = 0; m < count; m++) total += exp(set.log_weight[group[m]] - best);
  memset(shift, 0, N * sizeof *shift);
  for (extent m = 0; m < count; m++) {
    double share = exp(set.log_weight[group[m]] - best) / total;
    for (extent i = 0; i < N; i++) shift[i] += share * apart(set, row, group[m], i);
  }
  for (extent k = 0; k < N * N; k++) covariance[row][k] /= total;
  for (extent m = 0; m < count; m++) {
    double share = exp(set.log_weight[group[m]] - best) / total;
    if (m > 0) add_scaled(N * N, covariance[row], share, covariance[group[m]]);
    for (extent i = 0; i < N; i++) offset[i] = apart(set, row, group[m], i) - shift[i];
    for (extent i = 0; i < N; i++)
      for (extent j = 0; j < N; j++) covariance[row][i * N + j] += offset[i] * offset[j] * share;
    log_noise += share * set.log_noise[group[m]];
    set.age[row] = greater(set.age[row], set.age[group[m]]);
    set.confirmed[row] |= set.confirmed[group[m]];
  }
  add_scaled(N, set.mean + row * N, 1, shift);
  set.log_noise[row] = log_noise, set.log_weight[row] = best + log(total);
}

/* The `rows` are ranked. Returns how many are left, at their start. */
static extent merge(Mixture set, extent count, integer rows[count], double same, double close_gap,
                    integer group[count], double *work) {
  for (extent first = 0; first < count; first++) {
    extent members = 1, left = first + 1;
    group[0] = rows[first];
    for (extent other = first + 1; other < count; other++)
      if (overlap(set, rows[first], rows[other], same, close_gap)) group[members++] = rows[other];
      else rows[left++] = rows[other];
    count = left;
    if (members > 1) absorb(set, members, group, work);
  }
  return count;
}

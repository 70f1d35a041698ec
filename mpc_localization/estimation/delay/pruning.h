/* Which of the fitted paths the data needs; see pruning.py. */
#pragma once
#include "fit.h"

static double merging_loss(const Fit *fit, const Constants *c, extent columns, extent k) {
  extent nearest = k;
  double distance = c->MERGEABLE, in_phase = 0;
  for (extent j = 0; j < fit->count; j++) {
    double apart = fabs(fit->delays[k] - fit->delays[j]);
    if (apart < distance && j != k) nearest = j, distance = apart;
  }
  if (nearest == k) return INFINITY;
  for (extent column = 0; column < columns; column++) {
    const double *amplitudes = fit->amplitudes + column * fit->stride;
    in_phase += amplitudes[k] * amplitudes[nearest];
  }
  double product = fit->power[k] * fit->power[nearest], squared = square(distance);
  double merged = greater(fit->power[k] + fit->power[nearest] + 2 * in_phase,
                          c->TINY_SHARE * greatest(fit->power, fit->count));
  double uncovered =
      c->SLOPE_ENERGY * (product - square(in_phase)) + c->BEND_ENERGY * product * squared;
  return fit->energy[k] * uncovered * squared / merged;
}

/* Lists the paths that stay, and returns their number. `failed` is to work in. */
static extent survivors(const Fit *fit, const Constants *c, extent columns, const double *needed,
                        integer *failed, integer *kept) {
  extent count = 0;
  for (extent k = 0; k < fit->count; k++)
    failed[k] = !(lesser(fit->evidence[k], merging_loss(fit, c, columns, k)) >= needed[k]);
  for (extent k = 0; k < fit->count; k++) {
    bool stays = !failed[k];
    for (extent j = 0; j < fit->count && !stays; j++)
      stays = failed[j] && fabs(fit->delays[k] - fit->delays[j]) < c->NEIGHBOURS &&
              fit->power[k] > fit->power[j];
    if (stays) kept[count++] = k;
  }
  return count;
}

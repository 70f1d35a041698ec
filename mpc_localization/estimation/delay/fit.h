/* Joint refinement of the delays, with the amplitudes projected out; see fit.py. */
#pragma once
#include "gram.h"

typedef struct {
  extent count, stride; /* paths, and the length of a row of them */
  double *delays, *power, *energy, *evidence;
  double *amplitudes;  /* a row for each column of the data */
  double *information; /* the upper triangle */
  double misfit;       /* the whitened residual's sum of squares */
} Fit;

/* What a step works in. The pulses and the residual, not whitened, stay those of the last step. */
typedef struct {
  const Bins *bins;
  const Constants *c;
  Whitener whitener;
  Gram gram;
  System delay_system;
  double *residual, *ridge, *variance, *step, *coefficients;
} Solver;

static Fit take_fit(Arena *arena, extent most, extent columns) {
  return (Fit){.stride = padded(most),
               .delays = take(arena, most),
               .power = take(arena, most),
               .energy = take(arena, most),
               .evidence = take(arena, most),
               .amplitudes = take(arena, columns * padded(most)),
               .information = take(arena, most * padded(most))};
}

static Solver take_solver(Arena *arena, const Bins *bins, const Constants *c, extent most,
                          extent columns) {
  return (Solver){.bins = bins,
                  .c = c,
                  .whitener.precision = take(arena, bins->stride),
                  .whitener.block = take_system(arena, c->BLOCK_SIZE, c->BLOCK_SIZE),
                  .gram = take_gram(arena, bins, most, columns, c->BLOCK_SIZE),
                  .delay_system = take_system(arena, most, 2 * padded(most)),
                  .residual = take(arena, columns * bins->stride),
                  .ridge = take(arena, most),
                  .variance = take(arena, most),
                  .step = take(arena, most),
                  .coefficients = take(arena, 2 * most)};
}

/* The amplitudes for the data columns as they stand in the factorised system. */
static inline void solve_amplitudes(const Gram *gram, Fit *fit, extent column) {
  const System *system = &gram->system;
  extent count = fit->count;
  double *amplitudes = fit->amplitudes + column * fit->stride;
  clear(amplitudes, padded(count));
  add_rows(amplitudes, over_pivots(system, 2 * count + column, count, 1),
           system->rows + spare_column(gram, count), count, system->stride, 0, count);
}

/* Projects the pulses out of the slopes, for the delays' information, gradient and step. */
static inline void solve_step(Solver *solver, Fit *fit) {
  const Gram *gram = &solver->gram;
  extent count = fit->count;
  for (extent j = 0; j < count; j++) {
    eliminate(&gram->system, count + j, count, 2 * count + gram->columns);
    const double *projected = row_of(&gram->system, count + j) + count;
    double *information = fit->information + j * fit->stride, gradient = 0;
    double *damped = row_of(&solver->delay_system, j);
    for (extent k = 0; k < count; k += LANES) {
      lanes products = {0};
      for (extent column = 0; column < gram->columns; column++) {
        const double *amplitudes = fit->amplitudes + column * fit->stride;
        products += 2 * amplitudes[j] * AT(amplitudes, k);
      }
      AT(damped, k) = AT(information, k) = products * AT(projected, k);
    }
    for (extent column = 0; column < gram->columns; column++)
      gradient += 2 * fit->amplitudes[column * fit->stride + j] * projected[count + column];
    damped[j] += solver->c->PEAK_INFORMATION, damped[count] = gradient;
    information[j] += 1;
  }
  solve(&solver->delay_system, count, solver->step);
  for (extent k = 0; k < count; k++)
    solver->step[k] = clip(solver->step[k], -solver->c->LONGEST_STEP, solver->c->LONGEST_STEP);
}

/* Carries a column's amplitudes and residual along the step, and returns its misfit. */
static inline double carry_along(Solver *solver, Fit *fit, extent column) {
  const Gram *gram = &solver->gram;
  const Whitener *whitener = &solver->whitener;
  extent count = fit->count, stride = solver->bins->stride;
  double *amplitudes = fit->amplitudes + column * fit->stride, *removed = solver->coefficients;
  for (extent k = 0; k < count; k++) removed[count + k] = -solver->step[k] * amplitudes[k];
  for (extent k = 0; k < count; k++) {
    double *row = row_of(&gram->system, k);
    row[2 * count + column] += dot(row + count, removed + count, count);
  }
  solve_amplitudes(gram, fit, column);
  for (extent k = 0; k < count; k++) removed[k] = -amplitudes[k];

  double *residual = solver->residual + column * stride, misfit = 0;
  copy(residual, gram->data + column * stride, stride);
  add_rows(residual, removed, gram->rows, 2 * count, stride, 0, stride);
#pragma omp simd reduction(+ : misfit)
  for (extent n = 0; n < stride; n++) misfit += square(residual[n]) * whitener->precision[n];
  for (extent b = 0; b < whitener->size; b++) {
    const double *row = gram->block + b * spare_column(gram, count);
    double whitened = row[2 * count + column] + dot(row, removed, 2 * count);
    misfit += square(whitened) * whitener->block.inverse_pivots[b];
  }
  return misfit;
}

static inline void free_of_ridge(const Solver *solver, Fit *fit) {
  for (extent k = 0; k < fit->count; k++) {
    double shrinkage = 1 - solver->ridge[k] * solver->variance[k], power = 0;
    shrinkage = greater(shrinkage, solver->c->LEAST_SHRINKAGE);
    for (extent column = 0; column < solver->gram.columns; column++)
      power += square(fit->amplitudes[column * fit->stride + k] /= shrinkage);
    fit->power[k] = power;
    fit->evidence[k] = power * shrinkage / solver->variance[k];
  }
}

FUSED static void gauss_newton_step(Solver *solver, Fit *fit) {
  Gram *gram = &solver->gram;
  extent count = fit->count;
  correlate(gram, solver->bins, solver->c, &solver->whitener, fit->delays, count);
  for (extent k = 0; k < count; k++) {
    fit->energy[k] = row_of(&gram->system, k)[k];
    row_of(&gram->system, k)[k] += solver->ridge[k];
  }
  invert(&gram->system, count, spare_column(gram, count), solver->variance);
  for (extent column = 0; column < gram->columns; column++) solve_amplitudes(gram, fit, column);
  solve_step(solver, fit);
  fit->misfit = 0;
  for (extent column = 0; column < gram->columns; column++)
    fit->misfit += carry_along(solver, fit, column);
  free_of_ridge(solver, fit);
  for (extent k = 0; k < count; k++) fit->delays[k] += solver->step[k];
}

/* Refines the fit's delays in place, under the solver's whitener and ridge. */
static void refine(Solver *solver, Fit *fit) {
  weigh_data(&solver->gram, solver->bins, solver->whitener.precision);
  for (integer done = 0; done < solver->c->MOST_STEPS; done++) {
    gauss_newton_step(solver, fit);
    double neglected = 0;
    for (extent k = 0; k < fit->count; k++)
      neglected += fit->power[k] * fit->energy[k] * square(square(solver->step[k]));
    if (neglected / fit->count < solver->c->NEGLIGIBLE * fit->misfit / solver->bins->count) break;
  }
}

static void find_deviations(Solver *solver, const Fit *fit, double *deviations) {
  const System *system = &solver->delay_system;
  for (extent k = 0; k < fit->count; k++) {
    clear(row_of(system, k), system->stride);
    copy(row_of(system, k), fit->information + k * fit->stride, fit->count);
  }
  invert(system, fit->count, padded(fit->count), solver->variance);
  for (extent k = 0; k < fit->count; k++) deviations[k] = sqrt(solver->variance[k]);
}

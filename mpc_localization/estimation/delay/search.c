/* The search for paths in one snapshot; see search.py. The headers follow its modules. */
#include "peaks.h"
#include "pruning.h"

typedef struct {
  const Constants *c;
  Bins bins;
  Decays decays;
  extent ports, most_paths;
  double dense_margin, second_test, floor;
  const double *noise_thresholds;
  Background background;
  Solver solver;
  Fit fit, pair;
  Peaks peaks;
  double *data, *power, *change;                       /* for each bin */
  double *statistic, *energy, *threshold, *peak_power; /* on the oversampled grid */
  double *needed, *merits, *delays, *powers;           /* for each path, old or new */
  integer *failed, *order;
} Search;

/* A threshold is margin + excess * min(lowest * energy, 1), as in PathSearch._threshold. */
typedef struct {
  double margin, excess, lowest;
} Threshold;

static void take_rows(Search *s, Arena *arena) {
  Bins *bins = &s->bins;
  extent columns = 2 * s->ports, most = s->most_paths, grid = bins->oversampling * bins->count;
  extent candidates = most + s->c->MOST_PEAKS;
  bins->sin = take(arena, bins->stride), bins->cos = take(arena, bins->stride);
  bins->spectrum = take_signal(arena, bins->fourier.size);
  bins->filtered = take_signal(arena, bins->fourier.size);
  bins->spare = take_signal(arena, bins->fourier.size);
  s->background = take_background(arena, bins, &s->decays);
  s->solver = take_solver(arena, bins, s->c, most, columns);
  s->fit = take_fit(arena, most, columns), s->pair = take_fit(arena, most, columns);
  s->peaks = take_peaks(arena, grid, s->c->MOST_PEAKS);
  s->solver.gram.data = s->data = take(arena, columns * bins->stride);
  s->power = take(arena, bins->count), s->change = take(arena, bins->count);
  s->statistic = take(arena, grid), s->energy = take(arena, grid);
  s->threshold = take(arena, grid), s->peak_power = take(arena, grid);
  s->needed = take(arena, most), s->merits = take(arena, candidates);
  s->delays = take(arena, candidates), s->powers = take(arena, candidates);
  s->failed = take(arena, most), s->order = take(arena, most);
}

static Threshold threshold_for(const Search *s, extent paths, double leniency) {
  double margin = s->ports + (s->dense_margin * leniency - 1) * sqrt(s->ports);
  double excess = greater(s->noise_thresholds[paths - 1] - margin, 0);
  return (Threshold){margin, excess, s->background.lowest};
}

static inline double threshold_at(Threshold threshold, double energy) {
  return threshold.margin + threshold.excess * lesser(threshold.lowest * energy, 1);
}

/* Sets `power` to that of one port in each bin. */
static inline void mean_power(Search *s, const double *columns) {
  double share = 1.0 / s->ports;
  clear(s->power, s->bins.count);
  for (extent column = 0; column < 2 * s->ports; column++) {
    const double *row = columns + column * s->bins.stride;
#pragma omp simd
    for (extent n = 0; n < s->bins.count; n++) s->power[n] += square(row[n]) * share;
  }
}

static extent first_path(const Bins *bins, const Fit *fit) {
  extent first = 0;
  for (extent k = 1; k < fit->count; k++)
    if (wrap(bins, fit->delays[k]) < wrap(bins, fit->delays[first])) first = k;
  return first;
}

/* The fit starts anew from the candidates of most merit. */
static void keep_best(Search *s, extent candidates) {
  s->fit.count = rank(s->merits, candidates, s->most_paths, s->order);
  for (extent k = 0; k < s->fit.count; k++)
    s->fit.delays[k] = s->delays[s->order[k]], s->fit.power[k] = s->powers[s->order[k]];
}

FUSED static void strongest_peaks(Search *s) {
  extent count = s->bins.count, grid = s->bins.oversampling * count;
  double *matched = s->statistic;
  matched_power(&s->bins, s->data, s->ports, matched);
  double strongest = greatest(matched, grid), least_taken = s->c->FIRST_SHARE * strongest;
  double rest = greater(sum(s->power, count) - strongest / s->ports, s->floor) / (count - 1);
  double lowest = rest * s->noise_thresholds[0];
  if (lowest > least_taken) {
    double level = lower_quartile_level(s->power, count, s->background.spare);
    lowest = lesser(lowest, level * s->second_test);
  }
  for (extent i = 0; i < grid; i++) s->threshold[i] = greater(lowest, least_taken);
  find_peaks(&s->peaks, &s->bins, s->c, matched, s->threshold, matched);
  for (extent k = 0; k < s->peaks.count; k++) {
    s->delays[k] = s->peaks.delays[k];
    s->merits[k] = s->powers[k] = matched[s->peaks.index[k]];
  }
  keep_best(s, s->peaks.count);
}

static void refine_with_priors(Search *s, Fit *fit) {
  for (extent k = 0; k < fit->count; k++)
    s->solver.ridge[k] = s->ports / greater(fit->power[k], s->floor);
  refine(&s->solver, fit);
}

static inline void hand_back_crests(Search *s, double residual_power) {
  const Fit *fit = &s->fit;
  extent count = s->bins.count;
  double noise = count * s->background.weights[0], *power = s->power;
  double left = greater(residual_power - noise, 0), dense = sum(s->background.level, count) - noise;
  double trust = lesser(1, left / (s->c->TROUGH_SHARE * dense + s->floor));
  for (extent k = 0; k < fit->count; k++) {
    double crest = lesser(fit->power[k] / s->ports, s->c->CREST * trust / fit->energy[k]);
    const double *pulse = s->solver.gram.rows + k * s->bins.stride;
#pragma omp simd
    for (extent n = 0; n < count; n++) power[n] += crest * square(pulse[n]);
  }
}

FUSED static void refit_background(Search *s) {
  const Fit *fit = &s->fit;
  extent count = s->bins.count, strongest = 0;
  mean_power(s, s->solver.residual);
  double residual_power = sum(s->power, count), *onsets = s->background.onsets;
  double noise = residual_power / (count - s->c->SAMPLES_PER_PATH * fit->count);
  if (s->background.dense) hand_back_crests(s, residual_power);
#pragma omp simd
  for (extent n = 0; n < count; n++) s->power[n] = greater(s->power[n], s->floor);
  for (extent k = 1; k < fit->count; k++)
    if (fit->power[k] > fit->power[strongest]) strongest = k;
  onsets[0] = wrap(&s->bins, fit->delays[first_path(&s->bins, fit)]);
  onsets[1] = wrap(&s->bins, fit->delays[strongest]);
  if (onsets[0] == onsets[1]) onsets[1] += s->decays.constants[0];
  if (!fit_background(&s->background, &s->bins, &s->decays, s->c, s->power))
    make_white(&s->background, &s->bins, greater(noise, s->floor));
}

/* The peaks of the residual, which is used up. */
static inline void find_new_peaks(Search *s) {
  Bins *bins = &s->bins;
  const double *precision = s->solver.whitener.precision;
  matched_energy(bins, precision, s->energy);
  for (extent column = 0; column < 2 * s->ports; column++) {
    double *residual = s->solver.residual + column * bins->stride;
    weigh(residual, residual, precision, bins->count);
  }
  matched_power(bins, s->solver.residual, s->ports, s->statistic);
  Threshold threshold = threshold_for(s, s->fit.count, 1);
#pragma omp simd
  for (extent i = 0; i < bins->oversampling * bins->count; i++) {
    double energy = s->energy[i], inverse = 1 / energy, statistic = s->statistic[i] * inverse;
    s->statistic[i] = statistic, s->peak_power[i] = statistic * inverse;
    s->threshold[i] = threshold_at(threshold, energy);
  }
  find_peaks(&s->peaks, bins, s->c, s->statistic, s->threshold, s->peak_power);
}

/* Makes candidates of the fit's paths that stay, and returns their number. */
static extent list_survivors(Search *s) {
  const Fit *fit = &s->fit;
  extent step = s->bins.oversampling;
  Threshold threshold = threshold_for(s, fit->count, s->c->HYSTERESIS);
  for (extent k = 0; k < fit->count; k++) {
    double energy_now = s->energy[around(rint(fit->delays[k] * step), step * s->bins.count)];
    s->needed[k] = threshold_at(threshold, energy_now) * fit->energy[k] / energy_now;
  }
  extent count = survivors(fit, s->c, 2 * s->ports, s->needed, s->failed, s->order);
  for (extent i = 0; i < count; i++) {
    extent k = s->order[i];
    s->delays[i] = fit->delays[k], s->powers[i] = fit->power[k];
    s->merits[i] = fit->evidence[k] / s->needed[k];
  }
  return count;
}

/* Drops and adds paths; true if another look is called for. */
FUSED static bool revise(Search *s) {
  find_new_peaks(s);
  extent count = list_survivors(s);
  bool decisive = false;
  for (extent k = 0; k < s->peaks.count; k++, count++) {
    extent i = s->peaks.index[k];
    s->delays[count] = s->peaks.delays[k], s->powers[count] = s->peak_power[i];
    s->merits[count] = s->statistic[i] / s->threshold[i];
    decisive |= s->merits[count] > s->c->DECISIVE && s->fit.count < s->most_paths;
  }
  if (count > s->most_paths) {
    double first = wrap(&s->bins, s->fit.delays[first_path(&s->bins, &s->fit)]);
    for (extent k = 0; k < count; k++)
      s->merits[k] *= exp((first - wrap(&s->bins, s->delays[k])) / s->decays.constants[0]);
  }
  keep_best(s, count);
  return decisive;
}

/* Fits `pair`, with two paths in place of the closest three; true if that does about as well. */
static bool without_middle(Search *s) {
  const Fit *fit = &s->fit;
  Fit *pair = &s->pair;
  const integer *triple = NULL;
  double tightest = INFINITY;
  for (extent k = 0; k < fit->count; k++) s->merits[k] = -fit->delays[k];
  rank(s->merits, fit->count, fit->count, s->order);
  for (extent k = 0; k + 2 < fit->count; k++) {
    double span = fit->delays[s->order[k + 2]] - fit->delays[s->order[k]];
    if (span < tightest) tightest = span, triple = s->order + k;
  }
  if (!triple || tightest > s->c->TIGHT_TRIPLE) return false;
  extent left = triple[0], middle = triple[1], right = triple[2];
  double power = greater(greater(fit->power[left], fit->power[middle]), fit->power[right]);
  pair->count = 0;
  for (extent k = 0; k < fit->count; k++) {
    if (k == middle) continue;
    bool outer = k == left || k == right;
    double delay = fit->delays[k];
    pair->delays[pair->count] = outer ? delay + (fit->delays[middle] - delay) / 3 : delay;
    pair->power[pair->count++] = outer ? power : fit->power[k];
  }
  refine_with_priors(s, pair);
  refine_with_priors(s, pair);
  return pair->misfit - fit->misfit < s->needed[middle];
}

static void polish(Search *s) {
  Fit *fit = &s->fit;
  whiten_exactly(&s->solver.whitener, &s->bins, &s->decays, s->c, &s->background);
  while (fit->count) {
    refine_with_priors(s, fit);
    Threshold threshold = threshold_for(s, fit->count, s->c->HYSTERESIS);
    for (extent k = 0; k < fit->count; k++) s->needed[k] = threshold_at(threshold, fit->energy[k]);
    extent kept = survivors(fit, s->c, 2 * s->ports, s->needed, s->failed, s->order);
    if (kept < fit->count) {
      fit->count = kept;
      for (extent k = 0; k < kept; k++)
        fit->delays[k] = fit->delays[s->order[k]], fit->power[k] = fit->power[s->order[k]];
    } else if (without_middle(s)) {
      fit->count = s->pair.count;
      copy(fit->delays, s->pair.delays, fit->count), copy(fit->power, s->pair.power, fit->count);
    } else {
      return;
    }
  }
}

FUSED static void run(Search *s) {
  const Constants *c = s->c;
  extent count = s->bins.count;
  double *change = s->change;
  mean_power(s, s->data);
  s->floor = c->DYNAMIC_RANGE * greatest(s->power, count);
  if (!(s->floor > 0)) return;
  make_white(&s->background, &s->bins, c->FIRST_LEVEL * s->floor);
  whiten(&s->solver.whitener, &s->bins, &s->background);
  strongest_peaks(s);
  for (integer done = 1; done <= c->MOST_ROUNDS && s->fit.count; done++) {
    refine_with_priors(s, &s->fit);
    refit_background(s);
    weigh(change, s->background.level, s->solver.whitener.precision, count);
    whiten(&s->solver.whitener, &s->bins, &s->background);
    double least_change = least(change, count);
    if (greatest(change, count) > c->RESHAPED * least_change) refine_with_priors(s, &s->fit);
    bool decisive = revise(s);
    if (done >= c->FEWEST_ROUNDS && !decisive && least_change > 1 / c->DECISIVE) break;
  }
  if (s->fit.count) polish(s);
}

KERNEL integer search_paths(extent N, extent C, extent K, extent J, extent STEPS, extent SHIFTS,
                            extent M, const double data[N][C], Constants constants,
                            RENAMED(decays.constants) const double decay_constants[J],
                            FROM(decays) const double variance_table[STEPS][J][N],
                            FROM(decays) const double sum_table[STEPS][J][N],
                            FROM(thresholds) double dense_margin,
                            FROM(thresholds) double second_test,
                            RENAMED(thresholds.noise) const double noise_thresholds[K],
                            FROM(bins) const double signed_circle[2][N],
                            FROM(bins.transform) const double turns[2][M],
                            FROM(bins) const double matched_filters[2][SHIFTS][2][M],
                            OUT double delays[K], OUT double amplitudes[K][C], OUT double snr[K],
                            OUT double deviations[K]) {
  if (N < 2 || C < 2 || !K || !J || !STEPS || M < N || M % 4) return 0;
  Search s = {.c = &constants,
              .bins = {.count = N,
                       .stride = padded(N),
                       .oversampling = SHIFTS + 1,
                       .power_filters = matched_filters[0][0][0],
                       .energy_filters = matched_filters[1][0][0],
                       .fourier = {M, turns[0], turns[1]}},
              .decays = {J, STEPS, decay_constants, variance_table[0][0], sum_table[0][0]},
              .ports = C / 2,
              .most_paths = K,
              .dense_margin = dense_margin,
              .second_test = second_test,
              .noise_thresholds = noise_thresholds};
  Arena arena = {0};
  take_rows(&s, &arena);
  void *memory = allocate(&arena);
  if (!memory) return 0;
  take_rows(&s, &arena);
  set_circle(&s.bins, signed_circle[0], signed_circle[1]);
  for (extent column = 0; column < 2 * s.ports; column++)
    for (extent n = 0; n < N; n++) s.data[column * s.bins.stride + n] = data[n][column];

  run(&s);

  const Fit *fit = &s.fit;
  find_deviations(&s.solver, fit, deviations);
  for (extent k = 0; k < fit->count; k++) {
    delays[k] = fit->delays[k], snr[k] = fit->power[k] * fit->energy[k];
    for (extent column = 0; column < 2 * s.ports; column++)
      amplitudes[k][column] = fit->amplitudes[column * fit->stride + k];
    if (s.background.dense) deviations[k] *= constants.DENSE_WIDENING;
  }
  if (s.background.dense) deviations[first_path(&s.bins, fit)] *= constants.FIRST_PATH_WIDENING;
  free(memory);
  return fit->count;
}

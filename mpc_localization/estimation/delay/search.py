"""The search for paths in one snapshot, against a background that is learnt along the way."""

from typing import Any

import cython
import numpy as np

from mpc_localization.compiled import (
    Flag,
    Flags,
    Index,
    Indices,
    Matrix,
    Real,
    Vector,
    Void,
    exp,
    fabs,
    inf,
    sqrt,
)
from mpc_localization.estimation.delay import constants
from mpc_localization.estimation.delay.background import Background
from mpc_localization.estimation.delay.bins import DelayBins, wrapped
from mpc_localization.estimation.delay.fit import Fit
from mpc_localization.estimation.delay.matrices import argsort, nearest_index, total
from mpc_localization.estimation.delay.settings import DelaySettings
from mpc_localization.estimation.delay.threshold import Thresholds
from mpc_localization.estimation.delay.tones import ToneGrid
from mpc_localization.radio import Paths


@cython.final
@cython.cclass
class PathSearch:
    """Rounds of: fit the background to the residual, add every peak above it, refine all jointly.

    Each amplitude has a Gaussian prior of its own last power, as in sparse Bayesian learning.
    That keeps two close paths from growing huge and opposite to mimic one broad pulse.
    """

    bins: DelayBins
    background: Background
    fit: Fit
    thresholds: Thresholds
    most_paths: Index
    decay: float  # the shortest
    least_level: float
    margin: float  # these two make the threshold
    excess: float
    power: Vector  # of one port, in each bin
    needed: Vector  # evidence, for each path
    passes: Flags
    # The candidates for the next fit:
    count: Index
    delays: Vector
    powers: Vector
    merits: Vector
    order: Indices

    def __init__(self, settings: DelaySettings, grid: ToneGrid, ports: Index) -> None:
        count = len(grid.order)
        limits = constants.SHORTEST_DECAY_BINS, constants.LONGEST_DECAY_SHARE * count
        decays = np.clip(np.divide(constants.DECAYS_M, grid.bin_m), *limits)
        self.bins, self.background = DelayBins(grid, ports), Background(count, decays)
        self.thresholds, self.decay = Thresholds.of(settings, count, ports), decays[0]
        self.most_paths = len(self.thresholds.noise)
        self.fit, self.power = Fit(count, 2 * ports, self.most_paths), np.zeros(count)
        room = self.most_paths + constants.MOST_PEAKS
        self.needed, self.delays, self.powers, self.merits = np.zeros((4, room))
        self.passes, self.order = np.zeros(room, bool), np.zeros(room, np.int64)

    def estimate(self, snapshot: Any) -> Paths:
        """The paths in a snapshot of the tones and ports that the search was made for."""
        fit: Fit = self.fit
        background: Background = self.background
        self.bins.load(snapshot)
        self.start()
        for done in range(1, constants.MOST_ROUNDS + 1):
            if not self.count:
                break
            self.refine_candidates()
            fit.find_residual()
            self.fit_background()
            least_change: float = inf
            most_change: float = 0.0
            for n in range(self.bins.count):
                change: float = background.level[n] * fit.precision[n]
                least_change, most_change = min(least_change, change), max(most_change, change)
            fit.whiten(self.bins.data, background.level)
            if most_change > constants.RESHAPED * least_change:
                # The old weights left a misfit in bins that count for much more now.
                self.refine(fit.paths)
                fit.find_residual()
            is_settled = not self.revise() and least_change > 1 / constants.DECISIVE
            if is_settled and done >= constants.FEWEST_ROUNDS:
                break

        # Refine against the exact covariance, until every path holds its own.
        if self.count and background.is_dense:
            fit.decorrelate(background.correlate_at_onset(), background.correlation)
        while self.count:
            self.refine_candidates()
            self.set_threshold(constants.HYSTERESIS)
            for k in range(fit.paths):
                self.needed[k] = self.threshold(fit.energy[k])
            self.keep_survivors()
            if self.count == fit.paths:
                found = self._paths()
                if not self.drop_middle():
                    return found
        return self.bins.no_paths()

    def _paths(self) -> Paths:
        fit: Fit = self.fit
        fit.find_deviations()
        widening: float = constants.DENSE_WIDENING if self.background.is_dense else 1.0
        snr: Vector = self.merits
        for k in range(fit.paths):
            snr[k], fit.deviations[k] = fit.power[k] * fit.energy[k], fit.deviations[k] * widening
        if self.background.is_dense:
            fit.deviations[self.first_path()] *= constants.FIRST_PATH_WIDENING
        return self.bins.as_paths(fit.paths, fit.delays, fit.amplitudes, snr, fit.deviations)

    @cython.cfunc
    def start(self) -> Void:
        """The strongest peaks. The test is exact for white noise, which sets the false paths."""
        bins: DelayBins = self.bins
        self.count = 0
        self.measure_power(bins.data)
        self.least_level = constants.DYNAMIC_RANGE * _greatest(self.power)
        if not self.least_level > 0:
            return
        strongest: float = _greatest(bins.statistic)
        rest: float = max(total(self.power) - strongest / bins.ports, self.least_level)
        least: float = constants.FIRST_SHARE * strongest
        threshold: float = rest / (bins.count - 1) * self.thresholds.noise[0]
        if threshold > least:  # many paths of like strength hide one another from the first test
            self.background.guess_noise(self.power)
            threshold = min(threshold, self.background.noise * self.thresholds.second_test)
        bins.threshold[:] = max(threshold, least)
        self.add_peaks()
        self.background.make_white(constants.FIRST_LEVEL * self.least_level)
        self.fit.whiten(bins.data, self.background.level)

    @cython.cfunc
    def add_peaks(self) -> Real:
        """Make candidates of the matched filter's peaks; gives the greatest merit among them."""
        greatest: float = 0.0
        peaks: Matrix = self.bins.peaks
        for k in range(self.bins.find_peaks()):
            self.add(peaks[k, 0], peaks[k, 1], peaks[k, 2])
            greatest = max(greatest, peaks[k, 2])
        return greatest

    @cython.cfunc
    def add(self, delay: float, power: float, merit: float) -> Void:
        self.delays[self.count], self.powers[self.count] = delay, power
        self.merits[self.count] = merit
        self.count += 1

    @cython.cfunc
    def refine_candidates(self) -> Void:
        """As many as are allowed, of those with the most merit."""
        surplus: Index = max(self.count - self.most_paths, 0)
        if surplus:
            argsort(self.merits[: self.count], self.order)
        for k in range(self.count - surplus):
            chosen: Index = self.order[surplus + k] if surplus else k
            self.fit.delays[k], self.fit.power[k] = self.delays[chosen], self.powers[chosen]
        self.refine(self.count - surplus)

    @cython.cfunc
    def refine(self, paths: Index) -> Void:
        for k in range(paths):
            self.fit.ridge[k] = self.bins.ports / max(self.fit.power[k], self.least_level)
        self.fit.refine(paths)

    @cython.cfunc
    def measure_power(self, rows: Matrix) -> Void:
        power: Vector = self.power
        share: float = 1.0 / self.bins.ports
        power[:] = 0
        for row in range(rows.shape[0]):
            for n in range(rows.shape[1]):
                power[n] += share * rows[row, n] ** 2

    @cython.cfunc
    def fit_background(self) -> Void:
        """To the residual's power, with what weak paths took of the dense multipath put back."""
        fit: Fit = self.fit
        count: Index = self.bins.count
        power: Vector = self.power
        least: float = self.least_level
        self.measure_power(fit.residual)
        unexplained: float = total(power)
        if self.background.is_dense:
            level: Vector = self.background.level
            pulses: Matrix = fit.rows
            white: float = count * self.background.noise
            troughs: float = constants.TROUGH_SHARE * (total(level) - white) + least
            highest: float = constants.CREST * min(1.0, max(unexplained - white, 0.0) / troughs)
            for k in range(fit.paths):
                crest: float = min(fit.power[k] / self.bins.ports, highest / fit.energy[k])
                for n in range(count):
                    power[n] += crest * level[n] * pulses[k, n] ** 2
        for n in range(count):
            power[n] = max(power[n], least)
        # Behind a wall the profile rises slowly, so a second part may start at the strongest path.
        strongest: Index = 0
        for k in range(fit.paths):
            strongest = k if fit.power[k] > fit.power[strongest] else strongest
        first: float = wrapped(fit.delays[self.first_path()], count)
        second: float = wrapped(fit.delays[strongest], count)
        if second == first:  # or later, as reverberation takes some bounces to build up
            second += self.decay
        noise: float = unexplained / (count - constants.SAMPLES_PER_PATH * fit.paths)
        self.background.fit(power, first, second, max(noise, least))

    @cython.cfunc
    def revise(self) -> Flag:
        """Make candidates of the paths that stay and of new peaks; true if more may be hidden."""
        fit: Fit = self.fit
        bins: DelayBins = self.bins
        bins.match(fit.residual, self.background.level)
        size: Index = bins.energy.shape[0]
        self.set_threshold(constants.HYSTERESIS)
        for k in range(fit.paths):  # the fit may have been made under the level before
            energy: float = bins.energy[nearest_index(fit.delays[k] * size / bins.count, size)]
            self.needed[k] = self.threshold(energy) * fit.energy[k] / energy
        self.keep_survivors()
        self.set_threshold(1.0)
        thresholds: Vector = bins.threshold
        energies: Vector = bins.energy
        for i in range(size):
            thresholds[i] = self.threshold(energies[i])
        merit: float = self.add_peaks()
        if self.count > self.most_paths:  # late reverberation must not crowd out early paths
            first: float = wrapped(fit.delays[self.first_path()], bins.count)
            for k in range(self.count):
                self.merits[k] *= exp((first - wrapped(self.delays[k], bins.count)) / self.decay)
        return fit.paths < self.most_paths and merit > constants.DECISIVE

    @cython.cfunc
    def keep_survivors(self) -> Void:
        """Make the paths that have the ``needed`` evidence the only candidates.

        Of neighbours that fail, only the weakest goes: each looks needless beside the other.
        """
        fit: Fit = self.fit
        for k in range(fit.paths):
            self.passes[k] = min(fit.evidence[k], _merging_loss(fit, k)) >= self.needed[k]
        neighbours: float = constants.NEIGHBOURS
        self.count = 0
        for k in range(fit.paths):
            stays: Flag = self.passes[k]
            for j in range(0 if stays else fit.paths):
                is_near: Flag = fabs(fit.delays[k] - fit.delays[j]) < neighbours
                stays = stays or (is_near and not self.passes[j] and fit.power[k] > fit.power[j])
            if stays:
                self.add(fit.delays[k], fit.power[k], fit.evidence[k] / self.needed[k])

    @cython.cfunc
    def drop_middle(self) -> Flag:
        """Try two candidates in place of the closest three; true if that does about as well.

        Two close paths in phase look like one, so the search first puts a path between them and
        then one on each side. No step of the refinement leads from there to the pair.
        """
        delays: Vector = self.delays
        powers: Vector = self.powers
        order: Indices = self.order
        argsort(delays[: self.count], order)
        tightest: float = inf
        start: Index = 0
        for k in range(self.count - 2):
            if delays[order[k + 2]] - delays[order[k]] < tightest:
                tightest, start = delays[order[k + 2]] - delays[order[k]], k
        if tightest > constants.TIGHT_TRIPLE:
            return False
        left: Index = order[start]
        middle: Index = order[start + 1]
        right: Index = order[start + 2]
        delays[left] += (delays[middle] - delays[left]) / 3
        delays[right] += (delays[middle] - delays[right]) / 3
        powers[left] = powers[right] = max(powers[left], powers[middle], powers[right])
        self.count -= 1
        delays[middle], powers[middle] = delays[self.count], powers[self.count]
        misfit: float = self.fit.misfit
        self.refine_candidates()
        self.refine(self.count)
        for k in range(self.count):
            delays[k], powers[k] = self.fit.delays[k], self.fit.power[k]
        return self.fit.misfit - misfit < self.needed[middle]

    @cython.cfunc
    def first_path(self) -> Index:
        first: Index = 0
        earliest: float = inf
        for k in range(self.fit.paths):
            delay: float = wrapped(self.fit.delays[k], self.bins.count)
            if delay < earliest:
                first, earliest = k, delay
        return first

    @cython.cfunc
    def set_threshold(self, leniency: float) -> Void:
        ports: Index = self.bins.ports
        self.margin = ports + (self.thresholds.dense_margin * leniency - 1) * sqrt(ports)
        self.excess = max(self.thresholds.noise[self.fit.paths - 1] - self.margin, 0.0)

    @cython.cfunc
    @cython.inline
    def threshold(self, energy: float) -> Real:
        """From the dense margin, where that prevails, up to the threshold for noise alone."""
        return self.margin + self.excess * min(self.background.lowest * energy, 1.0)


_MERGEABLE = cython.declare(cython.double, constants.MERGEABLE)
_SLOPE_ENERGY = cython.declare(cython.double, constants.SLOPE_ENERGY)
_BEND_ENERGY = cython.declare(cython.double, constants.BEND_ENERGY)


@cython.cfunc
def _merging_loss(fit: Fit, k: Index) -> Real:
    """Log-likelihood lost if a path and its nearest became one, which is free to move.

    ``Fit.evidence`` holds the delays still, so it would keep both halves of a path split in two.
    For amplitudes a and b at a distance d, with p = a b*, what one pulse cannot cover is
    ``(slope_energy Im(p)^2 d^2 + bend_energy |p|^2 d^4) / |a + b|^2``.
    """
    nearest: Index = k
    distance: float = _MERGEABLE
    for j in range(fit.paths):
        if fabs(fit.delays[k] - fit.delays[j]) < distance and j != k:
            nearest, distance = j, fabs(fit.delays[k] - fit.delays[j])
    in_phase: float = 0.0
    for c in range(fit.amplitudes.shape[1]):
        in_phase += fit.amplitudes[k, c] * fit.amplitudes[nearest, c]
    merged: float = fit.power[k] + fit.power[nearest] + 2 * in_phase
    if nearest == k or merged <= 0:
        return inf
    product: float = fit.power[k] * fit.power[nearest]
    uncovered: float = (
        _SLOPE_ENERGY * (product - in_phase**2) + _BEND_ENERGY * product * distance**2
    )
    return fit.energy[k] * uncovered * distance**2 / merged


@cython.cfunc
def _greatest(values: Vector) -> Real:
    greatest: float = 0.0
    for n in range(values.shape[0]):
        greatest = max(greatest, values[n])
    return greatest

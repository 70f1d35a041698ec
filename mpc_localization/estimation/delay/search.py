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
from mpc_localization.estimation.delay.overlap import admit_misfit, merging_loss
from mpc_localization.estimation.delay.settings import DelaySettings
from mpc_localization.estimation.delay.threshold import Thresholds
from mpc_localization.estimation.delay.tone_fit import ToneFit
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
    most_paths: Index  # in the next fit
    usual_paths: Index
    first_count: Index
    first_peaks: Matrix
    has_misfit: Flag
    origin: float  # delays count from here, where it matters which is first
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

    def __init__(self, settings: DelaySettings, grid: ToneGrid, ports: Index, sloped: Flag) -> None:
        count = len(grid.order)
        limits = constants.SHORTEST_DECAY_BINS, constants.LONGEST_DECAY_SHARE * count
        decays = np.clip(np.divide(constants.DECAYS_M, grid.bin_m), *limits)
        self.bins, self.background = DelayBins(grid, ports), Background(count, decays)
        self.thresholds, self.decay = Thresholds.of(settings, count, ports), decays[0]
        most, on_tones = len(self.thresholds.noise), sloped or grid.offsets is not None
        if on_tones:
            most = min(most, constants.MOST_PULSE_VALUES // count)
        self.usual_paths = most
        is_live = count <= constants.LIVE_TONES and grid.bandwidth_hz <= constants.LIVE_BANDWIDTH_HZ
        if is_live and not settings.max_paths:
            self.usual_paths = min(most, constants.LIVE_PATHS)
        self.fit = ToneFit(grid, ports, most, sloped) if on_tones else Fit(count, 2 * ports, most)
        self.power, room = np.zeros(count), most + constants.MOST_PEAKS
        self.first_peaks = np.zeros((constants.MOST_PEAKS, 3))
        self.needed, self.delays, self.powers, self.merits = np.zeros((4, room))
        self.passes, self.order = np.zeros(room, bool), np.zeros(room, np.int64)

    @property
    def room(self) -> Index:
        """The most paths that can be fitted."""
        return self.fit.delays.shape[0]

    @property
    def dense_share(self) -> float:
        """Of the last snapshot's power, what is neither paths nor white noise."""
        if not self.background.is_dense and not self.has_misfit:
            return 0.0
        self.measure_power(self.bins.data)
        white: float = self.background.noise * self.bins.count
        return (total(self.background.level) - white) / total(self.power)

    def estimate(self, snapshot: Any) -> Paths:
        """The paths in a snapshot of the tones and ports that the search was made for."""
        fit: Fit = self.fit
        background: Background = self.background
        self.bins.load(snapshot)
        if isinstance(fit, ToneFit):
            fit.forget()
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

        return self._settle()

    def _settle(self) -> Paths:
        """Refine against the exact covariance, until every path holds its own."""
        fit: Fit = self.fit
        background: Background = self.background
        is_new_level: Flag = True
        has_cancelled: Flag = False
        while self.count:
            if is_new_level and background.is_dense:
                fit.decorrelate(background.correlate_at_onset(), background.correlation)
            self.refine_candidates()
            # The first time, a modest prior on their power may be enough to part such paths.
            is_new_level = admit_misfit(fit, self.bins.data, background.level, has_cancelled)
            if is_new_level:
                fit.whiten(self.bins.data, background.level)
                self.count, self.has_misfit, has_cancelled = 0, has_cancelled, True
                for k in range(fit.paths):
                    self.add(fit.delays[k], fit.power[k], 1)
                continue
            self.set_threshold(constants.HYSTERESIS)
            for k in range(fit.paths):
                self.needed[k] = self.threshold(fit.energy[k])
            self.keep_survivors()
            if self.count == fit.paths:
                found = self._paths()
                if not self.drop_middle():
                    return found
        # However diffuse a signal is, its strongest peaks are paths if they stand clear of noise.
        audible: float = constants.AUDIBLE * background.noise * self.bins.ports
        for k in range(self.first_count):
            if self.first_peaks[k, 1] > audible:
                self.add(self.first_peaks[k, 0], self.first_peaks[k, 1], self.first_peaks[k, 1])
        if not self.count:
            return self.bins.no_paths()
        self.refine_candidates()
        return self._paths()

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
        self.count = self.first_count = 0
        self.most_paths, self.has_misfit = self.usual_paths, False
        self.measure_power(bins.data)
        self.least_level = constants.DYNAMIC_RANGE * _greatest(self.power)
        if not self.least_level > 0:
            self.background.make_white(1)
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
        # Without a common clock, a channel can begin just before the end of the period.
        self.origin, self.first_count = 0, self.count
        self.first_peaks[: self.count, :] = bins.peaks[: self.count, :]
        for k in range(self.count):
            if self.powers[k] >= strongest and self.delays[k] > 0.75 * bins.count:
                self.origin = bins.count / 2.0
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
        first: float = wrapped(fit.delays[self.first_path()], count)
        second: float = wrapped(fit.delays[self.strongest_path()], count)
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
        if self.count > self.usual_paths:
            self.make_room()
        return fit.paths < self.most_paths and merit > constants.DECISIVE

    @cython.cfunc
    def make_room(self) -> Void:
        """Late reverberation must not crowd out early paths, but a clear path always gets in."""
        count: Index = self.count
        room: Index = self.fit.delays.shape[0]
        size: Index = self.bins.threshold.shape[0]
        clear: float = constants.CLEAR * self.thresholds.noise[0]
        first: float = self.since_origin(self.fit.delays[self.first_path()])
        faint: float = constants.FAINT_SHARE * self.fit.power[self.strongest_path()]
        is_clear: Flags = self.passes
        clear_count: Index = 0
        for k in range(count):
            place: Index = nearest_index(self.delays[k] * size / self.bins.count, size)
            is_clear[k] = self.merits[k] * self.bins.threshold[place] > clear
            clear_count += is_clear[k]
            is_clear[k] = is_clear[k] and self.powers[k] > faint
            self.merits[k] *= exp(min(first - self.since_origin(self.delays[k]), 0.0) / self.decay)
        self.most_paths = self.usual_paths
        if clear_count > self.usual_paths or not self.background.is_dense:
            self.most_paths = room
        argsort(self.merits[:count], self.order)
        for k in range(count - self.most_paths - 1, -1, -1):
            if is_clear[self.order[k]] and self.most_paths < room:
                self.merits[self.order[k]] = self.merits[self.order[count - 1]]
                self.most_paths += 1

    @cython.cfunc
    def keep_survivors(self) -> Void:
        """Make the paths that have the ``needed`` evidence the only candidates.

        Of neighbours that fail, only the weakest goes: each looks needless beside the other.
        """
        fit: Fit = self.fit
        for k in range(fit.paths):
            self.passes[k] = min(fit.evidence[k], merging_loss(fit, k)) >= self.needed[k]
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
            delay: float = self.since_origin(self.fit.delays[k])
            if delay < earliest:
                first, earliest = k, delay
        return first

    @cython.cfunc
    def strongest_path(self) -> Index:
        strongest: Index = 0
        for k in range(self.fit.paths):
            strongest = k if self.fit.power[k] > self.fit.power[strongest] else strongest
        return strongest

    @cython.cfunc
    def since_origin(self, delay: float) -> Real:
        return wrapped(delay - self.origin, self.bins.count)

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


@cython.cfunc
def _greatest(values: Vector) -> Real:
    greatest: float = 0.0
    for n in range(values.shape[0]):
        greatest = max(greatest, values[n])
    return greatest

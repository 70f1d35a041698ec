"""The search for paths in one snapshot, against a background that is learnt along the way."""

import math
from types import ModuleType

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.estimation.delay import constants
from mpc_localization.estimation.delay.background import (
    Background,
    Decays,
    Whitener,
    fit_background,
    lower_quartile_level,
)
from mpc_localization.estimation.delay.bins import DelayBins, delay_bins
from mpc_localization.estimation.delay.fit import Fit, refine
from mpc_localization.estimation.delay.peaks import find_peaks
from mpc_localization.estimation.delay.pruning import survivors
from mpc_localization.estimation.delay.threshold import Thresholds
from mpc_localization.kernels import compiled

Found = tuple[FloatArray, FloatArray, FloatArray, FloatArray]


def find_paths(data: FloatArray, decays: Decays, thresholds: Thresholds) -> Found:
    """The paths in (N, 2 ports) ``data``, in no order: delays, amplitudes, SNRs, deviations."""
    count, delays, amplitudes, snr, deviations = search_paths(
        data, constants, decays, thresholds, delay_bins(len(data))
    )
    return delays[:count], amplitudes[:count], snr[:count], deviations[:count]


@compiled
def search_paths(
    data: FloatArray,
    _constants: ModuleType,
    decays: Decays,
    thresholds: Thresholds,
    bins: DelayBins,
) -> tuple[int, FloatArray, FloatArray, FloatArray, FloatArray]:
    """The number of paths, then what :func:`find_paths` gives, filled up with zeros."""
    search = PathSearch(data, decays, thresholds)
    delays, snr, deviations = np.zeros((3, len(thresholds.noise)))
    amplitudes = np.zeros((len(delays), data.shape[1]))
    fit = search.run() if data.any() else None
    if fit is None:
        return 0, delays, amplitudes, snr, deviations
    count = len(fit.delays)
    delays[:count], amplitudes[:count] = fit.delays, fit.amplitudes
    snr[:count], deviations[:count] = fit.power * fit.energy, fit.deviations()
    if search.background.onsets:
        deviations *= constants.DENSE_WIDENING
        deviations[bins.wrap(fit.delays).argmin()] *= constants.FIRST_PATH_WIDENING
    return count, delays, amplitudes, snr, deviations


class PathSearch:
    """Rounds of: fit the background to the residual, add every peak above it, refine all jointly.

    Each amplitude has a Gaussian prior of its own last power, as in sparse Bayesian learning.
    That keeps two close paths from growing huge and opposite to mimic one broad pulse.
    """

    def __init__(self, data: FloatArray, decays: Decays, thresholds: Thresholds) -> None:
        self._data, self._decays, self._thresholds = data, decays, thresholds
        self._bins = bins = delay_bins(len(data))
        self._ports = data.shape[1] // 2
        self._most_paths = len(thresholds.noise)
        self._power = np.einsum("nc,nc->n", data, data) / self._ports
        self._floor = constants.DYNAMIC_RANGE * self._power.max()
        self.background = Background.white(constants.FIRST_LEVEL * self._floor, bins.count)

    def run(self) -> Fit | None:
        """The paths, in no order, or ``None`` if there is only noise."""
        delays, power = self._strongest_peaks()
        for done in range(1, constants.MOST_ROUNDS + 1):
            if not len(delays):
                return None
            fit, fitted_under = self._refine(delays, power), self.background
            self.background = self._fit_background(fit)
            change = self.background.level / fitted_under.level
            if change.max() > constants.RESHAPED * change.min():
                # The old weights left a misfit in bins that count for much more now.
                fit, fitted_under = self._refine(fit.delays, fit.power), self.background
            delays, power, decisive = self._revise(fit, fitted_under)
            if (
                done >= constants.FEWEST_ROUNDS
                and not decisive
                and change.min() > 1 / constants.DECISIVE
            ):
                break
        return self._polish(delays, power)

    def _strongest_peaks(self) -> tuple[FloatArray, FloatArray]:
        """The start. Its test is exact for white noise, which sets the rate of false paths."""
        count, ports = self._bins.count, self._ports
        matched = self._bins.matched_power(self._data)
        strongest = float(matched.max())
        rest = max(self._power.sum() - strongest / ports, self._floor) / (count - 1)
        lowest = min(
            rest * self._thresholds.noise[0],
            # Many paths of like strength hide one another from the first test.
            lower_quartile_level(self._power) * self._thresholds.second_test,
        )
        delays, index = find_peaks(matched, max(lowest, constants.FIRST_SHARE * strongest), matched)
        best = np.argsort(-matched[index])[: self._most_paths]
        return delays[best], matched[index[best]]

    def _refine(
        self, delays: FloatArray, power: FloatArray, whitener: Whitener | None = None
    ) -> Fit:
        whitener = whitener or Whitener(self._decays, self.background)
        ridge = self._ports / np.maximum(power, self._floor)
        return refine(whitener.pulses, whitener.data(self._data), delays, ridge)

    def _fit_background(self, fit: Fit) -> Background:
        """The level of the residual, with what weak paths took of the dense multipath put back."""
        earlier, count = self.background, self._bins.count
        whitened = np.einsum("nc,nc->n", fit.residual, fit.residual) / self._ports
        noise = whitened @ earlier.level / (count - constants.SAMPLES_PER_PATH * len(fit.delays))
        if earlier.onsets:
            left = max(whitened @ earlier.level - count * earlier.noise, 0)
            dense = earlier.level.sum() - count * earlier.noise
            trust = min(1.0, left / (constants.TROUGH_SHARE * dense + self._floor))
            crests = np.minimum(fit.power / self._ports, constants.CREST * trust / fit.energy)
            whitened += crests @ (fit.pulses * fit.pulses)
        power = np.maximum(whitened * earlier.level, self._floor)
        delays = self._bins.wrap(fit.delays)
        # Behind a wall the profile rises slowly, so a second part may start at the strongest path.
        onsets = float(delays.min()), float(delays[fit.power.argmax()])
        if onsets[0] == onsets[1]:  # or later, as reverberation takes some bounces to build up
            onsets = onsets[0], onsets[0] + float(self._decays.constants[0])
        fitted = fit_background(power, self._decays, onsets, earlier)
        return fitted or Background.white(max(noise, self._floor), count)

    def _revise(self, fit: Fit, fitted_under: Background) -> tuple[FloatArray, FloatArray, bool]:
        """Delays and powers of the paths to keep and to add, and whether to look once more."""
        precision = 1 / self.background.level
        energy = self._bins.matched_energy(precision)
        weighted = fit.residual * (np.sqrt(fitted_under.level) * precision)[:, None]
        statistic = self._bins.matched_power(weighted) / energy
        threshold = self._threshold(energy, len(fit.delays))
        power = statistic / energy
        delays, index = find_peaks(statistic, threshold, power)
        merit = statistic[index] / threshold[index]

        energy_now = energy.take(
            np.rint(fit.delays * constants.OVERSAMPLING).astype(int), mode="wrap"
        )
        needed = (
            self._threshold(energy_now, len(fit.delays), constants.HYSTERESIS)
            * fit.energy
            / energy_now
        )
        kept = survivors(fit, needed)
        merits = np.concatenate([(fit.evidence / needed)[kept], merit])
        delays = np.concatenate([fit.delays[kept], delays])
        if len(delays) > self._most_paths:  # late reverberation must not crowd out early paths
            late = self._bins.wrap(delays) - self._bins.wrap(fit.delays).min()
            merits *= np.exp(-late / self._decays.constants[0])
        best = np.argsort(-merits)[: self._most_paths]
        return (
            delays[best],
            np.concatenate([fit.power[kept], power[index]])[best],
            len(fit.delays) < self._most_paths and bool(merit.max(initial=0) > constants.DECISIVE),
        )

    def _polish(self, delays: FloatArray, power: FloatArray) -> Fit | None:
        """Refine against the exact covariance, until every path holds its own."""
        whitener = Whitener(self._decays, self.background, exact=True)
        while len(delays):
            fit = self._refine(delays, power, whitener)
            kept = survivors(fit, self._threshold(fit.energy, len(delays), constants.HYSTERESIS))
            if not kept.all():
                delays, power = fit.delays[kept], fit.power[kept]
            elif simpler := self._without_middle(fit, whitener):
                delays, power = simpler.delays, simpler.power
            else:
                return fit
        return None

    def _without_middle(self, fit: Fit, whitener: Whitener) -> Fit | None:
        """The fit with two paths in place of the closest three, if that does about as well.

        Two close paths in phase look like one, so the search first puts a path between them and
        then one on each side. No step of the refinement leads from there to the pair.
        """
        order = np.argsort(fit.delays)
        spans = fit.delays[order[2:]] - fit.delays[order[:-2]]
        if spans.min(initial=np.inf) > constants.TIGHT_TRIPLE:
            return None
        left, middle, right = order[spans.argmin() :][:3]
        delays, power = fit.delays.copy(), fit.power.copy()
        delays[[left, right]] += (delays[middle] - delays[[left, right]]) / 3
        power[[left, right]] = power[[left, middle, right]].max()
        pair = self._refine(np.delete(delays, middle), np.delete(power, middle), whitener)
        pair = self._refine(pair.delays, pair.power, whitener)
        loss = np.sum(pair.residual**2) - np.sum(fit.residual**2)
        needed = self._threshold(fit.energy, len(delays), constants.HYSTERESIS)
        return pair if loss < needed[middle] else None

    def _threshold(self, energy: FloatArray, paths: int, leniency: float = 1.0) -> FloatArray:
        """From the dense margin, where that prevails, up to the threshold for noise alone."""
        excess = self._thresholds.dense_margin * leniency - 1
        margin = self._ports + excess * math.sqrt(self._ports)
        noise_share = np.minimum(self.background.level.min() * energy, 1)
        return margin + max(self._thresholds.noise[paths - 1] - margin, 0) * noise_share

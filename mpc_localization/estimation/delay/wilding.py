"""The channel estimator of Wilding et al. (2021), section III-B, as published."""

import functools
import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.estimation.delay.bins import DelayBins
from mpc_localization.estimation.delay.fit import refine
from mpc_localization.estimation.delay.peaks import find_peaks
from mpc_localization.estimation.delay.settings import WildingSettings
from mpc_localization.estimation.delay.tones import BinnedSnapshot
from mpc_localization.radio import Paths, Snapshot

_REWEIGHTINGS = 2
_DYNAMIC_RANGE = 1e-9


class Wilding:
    """Deterministic maximum likelihood in white noise; dense multipath comes out as paths.

    Paths are added one by one until one's SNR falls under the threshold. After each, all delays
    minimise ``|r - S a|^2 / sigma^2 + penalty |a|_1 / sigma``, equation (5), with the l1 term as
    a reweighted ridge. The deviation is the bound for a lone path, ``c / sqrt(8 pi^2 beta^2 SNR)``.
    """

    def __init__(self, settings: WildingSettings) -> None:
        self._settings = settings

    def estimate(self, snapshot: Snapshot) -> Paths:
        """The paths in one snapshot, shortest first."""
        binned = BinnedSnapshot(snapshot)
        bins, data = binned.grid.bins, binned.data
        ports = data.shape[1] // 2
        noise = float(np.sum(data**2)) / (bins.count * ports)
        floor = _DYNAMIC_RANGE * noise
        delays, power, residual = np.zeros(0), np.zeros(0), data
        found = binned.no_paths()
        for _ in range(min(self._settings.max_paths, bins.count // 3)):
            matched = bins.matched_power(residual)
            peak, _ = find_peaks(matched, np.nextafter(matched.max(), 0), matched)
            if not len(peak):
                break
            delays = self._refine(
                bins, data, np.append(delays, peak[0]), np.append(power, matched.max()), noise
            )
            pulses = bins.pulses(delays, np.ones(bins.count))[: len(delays)].T
            amplitudes = np.asarray(np.linalg.lstsq(pulses, data, rcond=None)[0], float)
            residual = data - pulses @ amplitudes
            noise = max(float(np.sum(residual**2)) / (bins.count * ports), floor)
            power = np.sum(amplitudes**2, axis=1)
            snr = power / (ports * noise)
            if snr[-1] < 10 ** (self._settings.threshold_db / 10):
                break
            # A flat band has beta^2 = 1 / 12, in cycles a bin.
            deviations = 1 / np.sqrt(8 * math.pi**2 / 12 * ports * snr)
            found = binned.paths(delays, amplitudes, ports * snr, deviations)
        return found

    def reset(self) -> None:
        """Nothing is remembered."""

    def _refine(
        self, bins: DelayBins, data: FloatArray, delays: FloatArray, power: FloatArray, noise: float
    ) -> FloatArray:
        scale = np.full(bins.count, noise**-0.5)
        pulses = functools.partial(bins.pulses, scale=scale)
        for _ in range(_REWEIGHTINGS):
            magnitude = np.sqrt(np.maximum(power, _DYNAMIC_RANGE * noise) * noise)
            ridge = self._settings.penalty / (2 * magnitude) + _DYNAMIC_RANGE / noise
            fit = refine(pulses, data * scale[:, None], delays, ridge)
            delays, power = fit.delays, fit.power
        return delays

"""The channel estimator of Wilding et al. (2021), section III-B, as published."""

import functools
import math

import numpy as np

from mpc_localization.estimation.delay.bins import DelayBins
from mpc_localization.estimation.delay.fit import Fit
from mpc_localization.estimation.delay.settings import WildingSettings
from mpc_localization.estimation.delay.tones import on_even_grid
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
        self._bins_for = functools.lru_cache(8)(DelayBins)

    def estimate(self, snapshot: Snapshot) -> Paths:
        """The paths in one snapshot, shortest first."""
        grid, snapshot = on_even_grid(snapshot, "wilding")
        bins = self._bins_for(grid, snapshot.response.size // len(grid.order))
        bins.load(snapshot)
        data, ports, ones = np.asarray(bins.data), bins.ports, np.ones(bins.count)
        fit = Fit(bins.count, 2 * ports, min(self._settings.max_paths, bins.count // 3))
        noise = float(np.sum(data**2)) / (bins.count * ports)
        floor = _DYNAMIC_RANGE * noise
        delays, power, found = np.asarray(fit.delays), np.asarray(fit.power), bins.no_paths()
        for count in range(1, len(delays) + 1):
            bins.threshold[:] = np.nextafter(np.max(bins.statistic), 0)
            if not bins.find_peaks():
                break
            delays[count - 1], power[count - 1] = bins.peaks[0, 0], bins.peaks[0, 1]
            fit.whiten(data, noise * ones)
            for _ in range(_REWEIGHTINGS):
                magnitude = np.sqrt(np.maximum(power, _DYNAMIC_RANGE * noise) * noise)
                ridge = self._settings.penalty / (2 * magnitude) + _DYNAMIC_RANGE / noise
                np.asarray(fit.ridge)[:] = ridge
                fit.refine(count)
            fit.correlate()
            pulses = np.asarray(fit.rows)[:count] * math.sqrt(noise)
            amplitudes = np.array(
                np.linalg.lstsq(pulses.T, data.T, rcond=None)[0], float, order="C"
            )
            residual = data - amplitudes.T @ pulses
            noise = max(float(np.sum(residual**2)) / (bins.count * ports), floor)
            power[:count] = np.sum(amplitudes**2, axis=1)
            snr = power[:count] / noise
            if snr[-1] < ports * 10 ** (self._settings.threshold_db / 10):
                break
            # A flat band has beta^2 = 1 / 12, in cycles a bin.
            deviations = 1 / np.sqrt(8 * math.pi**2 / 12 * snr)
            found = bins.as_paths(count, delays, amplitudes, snr, deviations)
            bins.match(residual, ones)
        return found

    def reset(self) -> None:
        """Nothing is remembered."""

"""A channel's figures, as measurement campaigns report them: loss, spreads and K-factor."""

import array
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.estimation import EstimatorSettings
from mpc_localization.estimation.delay_profile import OVERSAMPLING, DelayProfile
from mpc_localization.estimation.front_end import FrontEnd
from mpc_localization.pipeline import with_paths
from mpc_localization.radio import SPEED_OF_LIGHT, Paths, Snapshot

__all__ = ["ChannelStatistics", "PathLossFit", "channel_statistics", "fit_path_loss"]

_NS_PER_M = 1e9 / SPEED_OF_LIGHT
_CLEAR_SNR_DB = 10.0  # weaker paths are mostly crests of the dense multipath
_STRONG = 10**-2.5  # of the peak; a channel does not start with less
_SMOOTHED_CELLS = 32
_LEAST_SPAN = 1.25  # of the distances, for a slope to mean anything
_ANGLES = ("aoa_az", "aoa_el", "aod_az", "aod_el")


@dataclass(eq=False)
class ChannelStatistics:
    """Of one snapshot, with the columns of ``statistics.csv``; NaN where a figure cannot be had.

    ``profile`` is the power delay profile, (2, N): delays in ns, and powers in dB.
    """

    time_s: float
    anchor: int
    paths: int
    distance_m: float = math.nan
    path_loss_db: float = math.nan
    mean_delay_ns: float = math.nan
    delay_spread_ns: float = math.nan
    path_delay_spread_ns: float = math.nan
    k_factor_db: float = math.nan
    aoa_az_spread_deg: float = math.nan
    aoa_el_spread_deg: float = math.nan
    aod_az_spread_deg: float = math.nan
    aod_el_spread_deg: float = math.nan
    noise_db: float = math.nan
    dense_db: float = math.nan
    dense_onset_ns: float = math.nan
    dense_decay_ns: float = math.nan
    profile: FloatArray | None = field(default=None, repr=False)


COLUMNS = tuple(each.name for each in fields(ChannelStatistics))[:-1]


class PathLossFit(NamedTuple):
    """``loss_at_1_m_db + 10 exponent log10(distance)``, and the losses' deviation from that."""

    loss_at_1_m_db: float
    exponent: float
    exponent_sigma: float
    shadowing_db: float

    def __str__(self) -> str:
        return (
            f"path loss: {self.loss_at_1_m_db:.1f} dB at 1 m, exponent {self.exponent:.2f} "
            f"+- {self.exponent_sigma:.2f}, shadowing {self.shadowing_db:.1f} dB"
        )


def fit_path_loss(distance_m: ArrayLike, path_loss_db: ArrayLike) -> PathLossFit | None:
    """By least squares, leaving out NaN; ``None`` for under three places, or one distance."""
    distance, loss = np.asarray(distance_m, float), np.asarray(path_loss_db, float)
    known = (distance > 0) & np.isfinite(distance + loss)
    if known.sum() < 3 or distance[known].max() < _LEAST_SPAN * distance[known].min():
        return None
    decibels, loss = 10 * np.log10(distance[known]), loss[known]
    exponent, level = np.polyfit(decibels, loss, 1).tolist()
    sigma = float(np.std(loss - exponent * decibels, ddof=2))
    return PathLossFit(level, exponent, sigma / math.sqrt(len(loss) * decibels.var()), sigma)


def channel_statistics(
    items: Iterable[Snapshot | Paths],
    settings: EstimatorSettings | None = None,
    *,
    range_db: float = math.inf,
) -> Iterator[ChannelStatistics]:
    """For each snapshot, or for each set of stored paths, which tell nothing of dense multipath.

    Delay spreads leave out what is over ``range_db`` under the peak.
    """
    front_end = FrontEnd(settings or EstimatorSettings())
    for paths in with_paths(items, front_end):
        assert isinstance(paths, Paths)
        task, front_end.last_task = front_end.last_task, None
        profile = DelayProfile(task.signal(paths)) if task and task.method else None
        yield statistics_of(paths, profile, range_db)


class Summary:
    """The figures of many rows, and the mean of their profiles about each one's peak."""

    def __init__(self) -> None:
        self._columns = {name: array.array("d") for name in COLUMNS[3:]}
        self._delay_ns, self._sums = np.zeros(0), np.zeros((2, 0))

    def __len__(self) -> int:
        return len(self._columns["distance_m"])

    def add(self, row: ChannelStatistics) -> None:
        """Take a row."""
        for name, column in self._columns.items():
            column.append(getattr(row, name))
        if row.profile is not None:
            delay_ns, power_db = row.profile
            delay_ns = delay_ns - delay_ns[power_db.argmax()]
            if not len(self._delay_ns):
                self._delay_ns, self._sums = delay_ns, np.zeros((2, len(delay_ns)))
            power = np.interp(self._delay_ns, delay_ns, 10 ** (power_db / 10), 0, 0)
            self._sums += power, power > 0

    def column(self, name: str) -> FloatArray:
        """One figure of every row."""
        return np.array(self._columns[name])

    def quantiles(self) -> dict[str, FloatArray]:
        """At 10, 50 and 90%, for each figure that some row has."""
        known = {name: (values := self.column(name))[values == values] for name in self._columns}
        return {name: np.quantile(x, [0.1, 0.5, 0.9]) for name, x in known.items() if len(x)}

    def path_loss(self) -> PathLossFit | None:
        """Over the lengths of the first paths."""
        return fit_path_loss(self.column("distance_m"), self.column("path_loss_db"))

    def mean_profile(self) -> FloatArray | None:
        """As a row's, if any has one."""
        power_db = _decibels(self._sums[0] / np.maximum(self._sums[1], 1))
        return np.array([self._delay_ns, power_db]) if len(power_db) else None


def statistics_of(
    paths: Paths, profile: DelayProfile | None = None, range_db: float = math.inf
) -> ChannelStatistics:
    """From the paths and, where there is one, from the signal in which they were found."""
    row = ChannelStatistics(paths.time_s, paths.anchor, len(paths))
    gain_db = np.full(len(paths), np.nan) if paths.gain_db is None else paths.gain_db
    order = np.argsort(-gain_db)
    order = order[np.isfinite(paths.length_m + gain_db)[order]]
    paths, power, least = paths.select(order), 10 ** (gain_db[order] / 10), 10 ** (-range_db / 10)
    is_clear = (
        np.ones(len(paths), bool) if paths.snr_db is None else ~(paths.snr_db < _CLEAR_SNR_DB)
    )
    is_clear[:1] = True
    if profile is None:
        length_m, total, strongest = paths.length_m, power.sum(), power.max(initial=0)
        mean_m, spread_m = _moments(length_m, power, least)
    else:
        length_m, total, strongest, mean_m, spread_m = _from_signal(
            row, paths, power, is_clear, profile, least
        )
    row.delay_spread_ns = spread_m * _NS_PER_M
    row.path_delay_spread_ns = _moments(length_m, power, least)[1] * _NS_PER_M
    if math.isfinite(mean_m) and total > 0:
        row.path_loss_db = -_decibels(total)
    if len(paths):
        first_m = float(length_m[is_clear & (power >= _STRONG * power[0])].min())
        row.distance_m = math.nan if paths.is_relative else first_m
        row.mean_delay_ns = max(mean_m - first_m, 0) * _NS_PER_M
        row.k_factor_db = (
            _decibels(strongest / (total - strongest)) if total > strongest else math.inf
        )
        for name in _ANGLES:
            setattr(row, f"{name}_spread_deg", _angular_spread(paths, name, power))
    return row


def _from_signal(
    row: ChannelStatistics,
    paths: Paths,
    power: FloatArray,
    is_clear: BoolArray,
    profile: DelayProfile,
    least: float,
) -> tuple[FloatArray, float, float, float, float]:
    """Fill in the profile and the background.

    Gives the paths' lengths as they lie in that profile, the total power and the strongest path's,
    and the mean and spread of the specular paths together with what they leave above the noise.
    """
    is_specular = is_clear & profile.stands_out(paths.length_m)
    is_specular[:1] = True
    parts, window_m = profile.split(paths.length_m[is_specular]), profile.window_m
    top, background = parts.power.max(), parts.background
    is_strong = _above_noise(parts.power / parts.floor, profile.ports) & (
        parts.power > _STRONG * top
    )
    start_m, peak_m = profile.length_m[[_start(is_strong), int(parts.power.argmax())]]
    start_m -= window_m * (start_m > peak_m or (paths.is_relative and peak_m > window_m / 2))
    length_m, axis_m, onset_m = (
        (each - start_m) % window_m + start_m
        for each in (paths.length_m, profile.length_m, background.onset_m)
    )
    row.profile = np.array([axis_m * _NS_PER_M, _decibels(parts.power)])[:, axis_m.argsort()]
    row.noise_db = _decibels(background.noise_power)
    if background.dense_power:
        row.dense_db, row.dense_onset_ns = _decibels(background.dense_power), onset_m * _NS_PER_M
        row.dense_decay_ns = background.decay_m * _NS_PER_M
    counts = _above_noise(parts.rest / parts.floor, profile.ports) & (parts.rest > least * top)
    rest = (parts.rest / parts.floor - 1) * counts * background.noise_power / len(counts)
    fitted = np.flatnonzero(is_specular)[: parts.paths]
    specular = (
        power[fitted] * parts.explained / (power[fitted].sum() or 1)
    )  # with the antennas' gain
    specular *= specular >= least * specular.max(initial=0)
    moments = _moments(np.append(length_m[fitted], axis_m), np.append(specular, rest))
    return length_m, parts.total - background.noise_power, specular[:1].sum(), *moments


def _decibels(power: Any) -> Any:
    return 10 * np.log10(np.maximum(power, np.finfo(float).tiny))


def _moments(length_m: FloatArray, power: FloatArray, least: float = -1.0) -> tuple[float, float]:
    """The mean and the deviation, of what has at least that share of the highest power."""
    power = power * (power >= least * power.max(initial=0))
    if not power.sum() > 0:
        return math.nan, math.nan
    mean_m = float(np.average(length_m, weights=power))
    return mean_m, math.sqrt(max(np.average((length_m - mean_m) ** 2, weights=power), 0))


def _angular_spread(paths: Paths, name: str, power: FloatArray) -> float:
    """The circular deviation, as in annex A.1 of 3GPP TR 38.901."""
    angle = getattr(paths, f"{name}_rad")
    if angle is None or not (known := np.isfinite(angle)).any():
        return math.nan
    size = abs(np.average(np.exp(1j * angle[known]), weights=power[known]))
    return math.degrees(math.sqrt(abs(2 * math.log(max(size, 1e-300)))))


def _above_noise(over_floor: FloatArray, ports: int) -> BoolArray:
    """Where the profile, or its running mean, is higher than noise would get anywhere."""
    odds = math.log(len(over_floor)) + 5
    cells = min(_SMOOTHED_CELLS, len(over_floor) // (8 * OVERSAMPLING) + 1)
    width = cells * OVERSAMPLING
    alone, mean = (
        1 + odds / n + math.sqrt(2 * odds / n) for n in (ports, ports * max(cells / 2, 1))
    )
    weak = np.where(
        over_floor > alone, mean, over_floor
    )  # or a peak would let in the noise beside it
    padded = np.pad(weak, (width // 2, width // 2 - 1), "wrap")
    return (over_floor > alone) | (np.convolve(padded, np.full(width, 1 / width), "valid") > mean)


def _start(is_signal: BoolArray) -> int:
    """Delays repeat, so a channel may run over the end. It starts in the longest silence."""
    if not len(bins := np.flatnonzero(is_signal)):
        return 0
    gaps = np.diff(bins, append=bins[0] + len(is_signal))
    gap = len(gaps) - 1 if 3 * gaps[-1] >= gaps.max() else gaps.argmax()
    start = int(bins[gap] + 3 * gaps[gap] // 4 + 1) % len(is_signal)
    return 0 if start <= bins[0] < len(is_signal) / 2 else start

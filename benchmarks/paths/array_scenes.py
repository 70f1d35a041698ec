"""Made-up channels for the array benchmarks and tests, and the scoring of paths against them."""

import dataclasses

import numpy as np
from scipy.optimize import linear_sum_assignment

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import wrap_angle
from mpc_localization.radio import (
    SPEED_OF_LIGHT,
    AntennaArray,
    Aperture,
    Background,
    Paths,
    TransferFunction,
    response_of,
)
from mpc_localization.radio.background import port_correlation

ANGLES = ("aoa_az_rad", "aoa_el_rad", "aod_az_rad", "aod_el_rad")


def ring_aperture(
    rx: int = 16,
    tx: int = 8,
    tones: int = 256,
    carrier_hz: float = 60.5e9,
    bandwidth_hz: float = 2e9,
    dwell_s: float = 0.0,
) -> Aperture:
    """Rings of isotropic ports, under half a wavelength apart, alternately high and low."""
    wavelength = SPEED_OF_LIGHT / carrier_hz

    def ring(count: int) -> AntennaArray | None:
        positions = AntennaArray.circular(count, 0.058 * count * wavelength).positions_m
        positions[:, 2] = 0.22 * wavelength * (-1.0) ** np.arange(count)
        return AntennaArray(positions) if count > 1 else None

    frequency = carrier_hz + (np.arange(tones) / tones - 0.5) * bandwidth_hz
    return Aperture.of_arrays(frequency, ring(rx), ring(tx), dwell_s=dwell_s)


def window_m(aperture: Aperture) -> float:
    return SPEED_OF_LIGHT * len(aperture.frequency_hz) / aperture.bandwidth_hz


def dense_background(aperture: Aperture, concentration: float | None = None) -> Background:
    """Unit noise, under dense multipath that starts 15 dB above it; by default spatially white."""
    colours = [
        None
        if concentration is None
        else port_correlation(end, aperture.carrier_hz, 0.5, concentration)
        for end in (aperture.rx, aperture.tx)
    ]
    return Background(1.0, 3.0, 0.08 * window_m(aperture), 0.1 * window_m(aperture), *colours)


def random_paths(
    aperture: Aperture,
    rng: np.random.Generator,
    count: int,
    snr_db: tuple[float, float] = (20, 40),
    polarised: bool = False,
) -> Paths:
    """Paths all round the horizon, at about these SNRs against :func:`dense_background`."""
    share = np.sort(rng.uniform(0.08, 0.6, count))
    level = 1 + 30 * np.exp(-(share - 0.08) / 0.1)
    azimuth, elevation = rng.uniform(-np.pi, np.pi, (2, count)), rng.uniform(-0.4, 0.4, (2, count))
    received = len(aperture.frequency_hz) * np.prod(
        [
            (np.abs(end.response(*angles, aperture.carrier_hz)[:, 0]) ** 2).sum(axis=1)
            for end, *angles in zip((aperture.rx, aperture.tx), azimuth, elevation, strict=True)
        ],
        axis=0,
    )
    gain_db = rng.uniform(*snr_db, count) + 10 * np.log10(level / received)
    columns = dict(zip(ANGLES, (azimuth[0], elevation[0], azimuth[1], elevation[1]), strict=True))
    columns.update(gain_db=gain_db, phase_rad=rng.uniform(-np.pi, np.pi, count))
    for pair, loss_db in (
        {"vv": 3.4, "vh": 13.4, "hv": 13.4, "hh": 3.4}.items() if polarised else ()
    ):
        columns[f"gain_{pair}_db"] = gain_db - loss_db
        columns[f"phase_{pair}_rad"] = rng.uniform(-np.pi, np.pi, count)
    return Paths(0.0, 1, share * window_m(aperture), **columns)


def moved(
    paths: Paths, aperture: Aperture, time_s: float, speed: float = 0.5, turn_rad_s: float = 0.2
) -> Paths:
    """The paths after a receiver has driven along +x, surging and turning to and fro."""
    closing = np.cos(paths.aoa_az_rad) * np.cos(paths.aoa_el_rad)
    travel, velocity = speed * (time_s + 0.3 * np.sin(time_s)), speed * (1 + 0.3 * np.cos(time_s))
    return dataclasses.replace(
        paths,
        time_s=time_s,
        length_m=paths.length_m - closing * travel,
        aoa_az_rad=wrap_angle(paths.aoa_az_rad + turn_rad_s * np.sin(time_s)),
        aod_az_rad=wrap_angle(
            paths.aod_az_rad + travel * np.sin(paths.aoa_az_rad) / paths.length_m
        ),
        doppler_hz=closing * velocity * aperture.carrier_hz / SPEED_OF_LIGHT,
    )


def sound(
    paths: Paths, aperture: Aperture, background: Background, rng: np.random.Generator
) -> TransferFunction:
    response = response_of(paths, aperture) + background.draw(aperture, rng)
    return TransferFunction(paths.time_s, paths.anchor, response, aperture)


def match(found: Paths, truth: Paths, cell_m: float, angle_rad: float) -> tuple[IntArray, IntArray]:
    """Rows of ``found`` and of ``truth`` within a third of a cell and ``angle_rad`` in azimuth."""
    distance = np.abs(np.subtract.outer(found.length_m, truth.length_m)) / (cell_m / 3)
    if found.aoa_az_rad is not None:
        turn = wrap_angle(np.subtract.outer(found.aoa_az_rad, truth.aoa_az_rad))
        distance = np.maximum(distance, np.abs(turn) / angle_rad)
    cost = np.minimum(distance, 1)
    if found.aod_az_rad is not None:  # only to choose among paths that are otherwise alike
        turn = wrap_angle(np.subtract.outer(found.aod_az_rad, truth.aod_az_rad))
        cost = np.where(distance < 1, cost + np.minimum(np.abs(turn), 1), 2)
    rows, columns = linear_sum_assignment(cost)
    close = distance[rows, columns] < 1
    return rows[close], columns[close]


class Tally:
    """Errors and stated deviations of the paths that match true ones, over many snapshots."""

    def __init__(self, angle_rad: float = 0.2) -> None:
        self.true = self.found = self.false = self.snapshots = 0
        self._angle_rad, self._pairs = angle_rad, []

    def add(self, found: Paths, truth: Paths) -> tuple[IntArray, IntArray]:
        """Returns the matching rows."""
        rows, columns = match(found, truth, SPEED_OF_LIGHT / found.bandwidth_hz, self._angle_rad)
        self._pairs.append((found.select(rows), truth.select(columns)))
        self.snapshots += 1
        self.true += len(truth)
        self.found += len(rows)
        self.false += len(found) - len(rows)
        return rows, columns

    def errors(self, name: str) -> FloatArray:
        errors = np.concatenate([getattr(a, name) - getattr(b, name) for a, b in self._pairs])
        return wrap_angle(errors) if name.endswith("_rad") else errors

    def sigmas(self, name: str, of_truth: bool = False) -> FloatArray:
        stem, _, unit = name.rpartition("_")
        return np.concatenate(
            [getattr(pair[of_truth], f"{stem}_sigma_{unit}") for pair in self._pairs]
        )

    def rms(self, name: str) -> float:
        return rms(self.errors(name))

    def over_bound(self, name: str) -> float:
        """The RMS of error over the Cramer-Rao bound, which the true paths must carry."""
        return rms(self.errors(name) / self.sigmas(name, of_truth=True))

    def honesty(self, name: str) -> float:
        """The RMS of error over stated deviation, which should be 1."""
        return rms(self.errors(name) / self.sigmas(name))


def rms(values: FloatArray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))

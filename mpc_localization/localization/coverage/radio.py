"""The radio that a coverage map is made for."""

import dataclasses
from dataclasses import dataclass

from mpc_localization.errors import InputError
from mpc_localization.geometry import Site
from mpc_localization.localization.coverage.levels import Levels
from mpc_localization.localization.coverage.links import LinkModel
from mpc_localization.localization.coverage.rays import Echoes, Ranges
from mpc_localization.localization.settings import LocalizerSettings

KINDS = "wideband", "chip", "ranges", "tdoa", "wifi"
_LENGTHS = {"ranges": "plain ranges", "tdoa": "TDoA"}
_BANDWIDTHS_HZ = {"wideband": 2e9, "chip": 499.2e6}
_RANGE_NOISE_M = 0.05  # of a UWB chip
# Tracing costs four times as much with each further wall that a ray may meet. Among many
# anchors, the rays through more than two add next to nothing to those of nearer ones.
_MANY_ANCHORS, _PASSES_AMONG_MANY = 12, 2


@dataclass(frozen=True)
class Radio:
    """One of ``KINDS``; a value that is ``None`` is that of a usual radio of the kind.

    Attributes:
        bandwidth_hz: for the echoes of ``wideband`` (2 GHz) and ``chip`` (499.2 MHz).
        range_noise_m: the deviation of one of ``ranges``, or of an arrival of ``tdoa`` (0.05 m).
        nearest: how many transmitters answer at a place, if not all that reach it.
    """

    kind: str = "wideband"
    bandwidth_hz: float | None = None
    range_noise_m: float | None = None
    nearest: int | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"the radio must be one of {', '.join(KINDS)}, not {self.kind!r}")
        if self.nearest is not None and self.nearest < 1:
            raise InputError(f"at least the nearest one must answer, not {self.nearest}")
        if self.bandwidth_hz is not None:
            if self.kind not in _BANDWIDTHS_HZ:
                raise InputError(f"a bandwidth is for wideband and chip, not for {self.kind}")
            if not 1e6 <= self.bandwidth_hz <= 1e11:
                raise InputError(
                    f"the bandwidth is in hertz, from 1e6 to 1e11, not {self.bandwidth_hz:g}"
                )
        if self.range_noise_m is not None:
            if self.kind not in _LENGTHS:
                raise InputError(
                    f"a range noise is for the radio ranges or tdoa, not for {self.kind}"
                )
            if not 0 < self.range_noise_m <= 20:
                raise InputError(
                    f"the range noise is in metres, above 0 and to 20, not {self.range_noise_m:g}"
                )

    @property
    def transmitter(self) -> str:
        """What it listens to, in a word or two."""
        return "access point" if self.kind == "wifi" else "anchor"

    def describe(self) -> str:
        """Such as ``echoes at 2 GHz``."""
        if self.nearest:
            to_all = dataclasses.replace(self, nearest=None).describe()
            return f"{to_all}, to the nearest {self.nearest}"
        if self.kind == "wifi":
            return "Wi-Fi levels"
        if self.kind in _LENGTHS:
            return f"{_LENGTHS[self.kind]} with {self._noise_m:g} m of noise"
        hz = self._bandwidth_hz
        band = f"{hz / 1e9:g} GHz" if hz >= 1e9 else f"{hz / 1e6:g} MHz"
        return f"echoes at {band}" + " from a UWB chip" * (self.kind == "chip")

    def model(self, site: Site, settings: LocalizerSettings, anchors: int) -> LinkModel:
        """Its readings in a site where about this many ``anchors`` are to be traced."""
        if self.kind == "wifi":
            return Levels(site, settings)
        if self.kind in _LENGTHS:
            return Ranges(site, settings, self._noise_m, has_clock=self.kind == "ranges")
        if anchors > _MANY_ANCHORS and settings.localizer.max_passes > _PASSES_AMONG_MANY:
            limits = dataclasses.replace(settings.localizer, max_passes=_PASSES_AMONG_MANY)
            settings = dataclasses.replace(settings, localizer=limits)
        return Echoes(site, settings, self._bandwidth_hz, self.kind == "chip")

    @property
    def _bandwidth_hz(self) -> float:
        return self.bandwidth_hz or _BANDWIDTHS_HZ[self.kind]

    @property
    def _noise_m(self) -> float:
        return self.range_noise_m or _RANGE_NOISE_M

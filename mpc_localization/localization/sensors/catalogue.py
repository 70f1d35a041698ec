"""Every kind of measurement that the filter takes, and the sensors of one localizer."""

import dataclasses
import importlib
import math

from mpc_localization.geometry import Heading
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.sensors.interface import Context, Sensor
from mpc_localization.radio import Paths, Range, RssiScan, Tdoa

# The finest first: it leads the search. Named as text, so that only those in use are loaded.
SENSORS: dict[type, str] = {
    Paths: "paths.sensor:PathSensor",
    Range: "ranges.sensor:RangeSensor",
    Tdoa: "ranges.tdoa:TdoaSensor",
    RssiScan: "levels.sensor:LevelSensor",
    Heading: "heading:HeadingSensor",
}


class Sensors:
    """Makes each sensor when its first measurement comes, and follows which radios are heard.

    Attributes:
        made: the sensors so far, in the catalogue's order.
        radios: those of them that measure the position.
        resolution: what is sharp for the finest radio ever heard; the rest for the finest live one.
        is_coarse, lasts_s: those of the finest radio ever heard.
    """

    def __init__(self, context: Context, hypotheses: Hypotheses) -> None:
        self._context = context
        self._by_kind: dict[type, Sensor | None] = {}
        self._finest: Sensor | None = None
        self.made: list[Sensor] = []
        self.radios: list[Sensor] = []
        self.resolution, self.is_coarse, self.lasts_s = Resolution(), False, Sensor.lasts_s
        if context.site.access_points:  # it has things to say of the site before any scan
            self.of(RssiScan, hypotheses)
        self.follow(-math.inf)

    def of(self, kind: type, hypotheses: Hypotheses) -> Sensor | None:
        """The sensor for this type of measurement, if the site holds what it needs."""
        if kind not in self._by_kind:
            self._by_kind[kind] = self._make(kind) if kind in SENSORS else None
            self._context.parameters.extend_memory(hypotheses)
            self.made[:] = [sensor for each in SENSORS if (sensor := self._by_kind.get(each))]
            self.radios = [sensor for sensor in self.made if sensor.is_radio]
        return self._by_kind[kind]

    def follow(self, time_s: float) -> None:
        """Bring the attributes up to date."""
        finest = live = None
        for radio in reversed(self.radios):
            if radio.heard_s > -math.inf:
                finest, live = radio, radio if time_s <= radio.heard_s + radio.lasts_s else live
        if finest is None:
            if self._context.site.anchors or not self.radios:
                return
            finest = self.radios[0]
        self._finest, self.resolution = finest, finest.resolution
        self.is_coarse, self.lasts_s = finest.resolution.is_coarse, finest.lasts_s
        if live is not None and live is not finest:
            sharp_m = finest.resolution.sharp_m
            self.resolution = dataclasses.replace(live.resolution, sharp_m=sharp_m)
        self._context.platform.is_unchecked = self.resolution.is_coarse

    def is_inconclusive(self, time_s: float) -> bool:
        """Whether a pose that the finest radio has found may well be one of many."""
        return self._finest is not None and self._finest.is_inconclusive(time_s)

    def doubt(self, time_s: float) -> bool:
        """Whether the finest radio, or one like it, would have no pose called tracking."""
        for radio in self.radios:
            if radio.resolution.is_coarse == self.is_coarse and (
                radio.doubts(time_s) or radio.delay.is_unbridged
            ):
                return True
        return False

    def _make(self, kind: type) -> Sensor | None:
        module, name = SENSORS[kind].split(":")
        made = getattr(importlib.import_module(f"{__package__}.{module}"), name)
        return made(self._context) if made.suits(self._context.site) else None

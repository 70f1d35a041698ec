"""Every kind of measurement that the filter takes."""

from mpc_localization.localization.sensors.heading import HeadingSensor
from mpc_localization.localization.sensors.interface import Sensor
from mpc_localization.localization.sensors.levels.sensor import LevelSensor
from mpc_localization.localization.sensors.paths.sensor import PathSensor
from mpc_localization.localization.sensors.ranges.sensor import RangeSensor

# The finest first: it leads the search.
SENSORS: tuple[type[Sensor], ...] = (PathSensor, RangeSensor, LevelSensor, HeadingSensor)

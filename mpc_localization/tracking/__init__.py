"""Paths over time to tracks, clusters, reflectors and channel statistics."""

from mpc_localization.tracking.clustering import find_clusters
from mpc_localization.tracking.mapping.fit import fit_materials
from mpc_localization.tracking.mapping.reflectors import ReflectorMap, Surface, map_reflectors
from mpc_localization.tracking.mapping.walls import revealed_site
from mpc_localization.tracking.settings import TrackerSettings
from mpc_localization.tracking.statistics import LinkStatistics, link_statistics
from mpc_localization.tracking.tracker import Tracker, track_paths

__all__ = [
    "LinkStatistics",
    "ReflectorMap",
    "Surface",
    "Tracker",
    "TrackerSettings",
    "find_clusters",
    "fit_materials",
    "link_statistics",
    "map_reflectors",
    "revealed_site",
    "track_paths",
]

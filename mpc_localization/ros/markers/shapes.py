"""Markers from NumPy points, and a publisher that spares the work when nobody looks."""

import math
import time
from collections.abc import Iterable, Sequence

import numpy as np
from geometry_msgs.msg import Point
from numpy.typing import ArrayLike
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from mpc_localization.arraytypes import FloatArray
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode

Colour = tuple[float, float, float, float]

# After Okabe and Ito's palette, which readers with any colour vision can tell apart.
BLACK: Colour = (0.1, 0.1, 0.1, 1.0)
GREY: Colour = (0.55, 0.55, 0.55, 1.0)
BLUE: Colour = (0.0, 0.45, 0.70, 1.0)
SKY: Colour = (0.34, 0.71, 0.91, 1.0)
GREEN: Colour = (0.0, 0.62, 0.45, 1.0)
ORANGE: Colour = (0.90, 0.62, 0.0, 1.0)
RED: Colour = (0.80, 0.10, 0.15, 1.0)
PURPLE: Colour = (0.80, 0.47, 0.65, 1.0)

_REDRAW_S = 0.2


def faint(colour: Colour, opacity: float) -> Colour:
    """The colour, seen through."""
    return (*colour[:3], opacity)


def at_height(points: ArrayLike, z: float) -> FloatArray:
    """(N, 3) from points of the plan."""
    plan = np.reshape(points, (-1, 2))
    return np.column_stack([plan, np.full(len(plan), z)])


def shape(name: str, kind: int, points: ArrayLike, colour: Colour, size: float) -> Marker:
    """A list of lines, spheres or triangles from (N, 3) points; with none, its removal."""
    rows = np.reshape(points, (-1, 3)).astype(float).tolist()
    marker = _marker(name, kind, colour)
    marker.action = Marker.ADD if rows else Marker.DELETE
    marker.points = [Point(x=x, y=y, z=z) for x, y, z in rows]
    marker.scale.x = size
    if kind not in (Marker.LINE_LIST, Marker.LINE_STRIP):  # RViz warns of these on lines
        marker.scale.y = marker.scale.z = size
    return marker


def lines(name: str, polylines: Iterable[FloatArray], colour: Colour, width: float) -> Marker:
    """Any number of (N, 3) polylines in one marker."""
    ends = [np.repeat(polyline, 2, axis=0)[1:-1] for polyline in polylines]
    return shape(name, Marker.LINE_LIST, np.vstack([np.zeros((0, 3)), *ends]), colour, width)


def label(name: str, number: int, text: str, place: Sequence[float], colour: Colour) -> Marker:
    """Text that faces the viewer."""
    marker = _marker(name, Marker.TEXT_VIEW_FACING, colour)
    marker.id, marker.text, marker.scale.z = number, text, 0.3
    position = marker.pose.position
    position.x, position.y, position.z = map(float, place)
    return marker


def _marker(name: str, kind: int, colour: Colour) -> Marker:
    red, green, blue, opacity = colour
    return Marker(ns=name, type=kind, color=ColorRGBA(r=red, g=green, b=blue, a=opacity))


class MarkerOutput:
    """One marker topic. Stamps stay zero, so RViz draws without waiting for a transform."""

    def __init__(self, node: BaseNode, topic: str, *, latched: bool = False) -> None:
        self._publisher = node.create_publisher(MarkerArray, topic, qos.latched() if latched else 1)
        self._drawn_s = -math.inf

    def is_due(self) -> bool:
        """Whether someone is subscribed, and the last picture is old enough."""
        is_old = time.monotonic() - self._drawn_s >= _REDRAW_S
        return is_old and self._publisher.get_subscription_count() > 0

    def publish(self, markers: Sequence[Marker], frame_id: str) -> None:
        """Send the markers, which replace those of the same name and number."""
        for marker in markers:
            marker.header.frame_id = frame_id
        self._publisher.publish(MarkerArray(markers=list(markers)))
        self._drawn_s = time.monotonic()

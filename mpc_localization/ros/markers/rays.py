"""The association: virtual anchors, and the rays that were matched with a measured path."""

from collections.abc import Sequence

import numpy as np
from visualization_msgs.msg import Marker

from mpc_localization.geometry import RayTracer
from mpc_localization.localization import AnchorView
from mpc_localization.ros.markers import shapes


def ray_markers(views: Sequence[AnchorView], tracer: RayTracer) -> list[Marker]:
    """Each associated ray, folded where it is reflected, and the virtual anchors by their state."""
    rays = [
        polyline
        for view in views
        for polyline, used in zip(tracer.polylines(view.rays), view.associated, strict=True)
        if used
    ]
    bounces = np.vstack([np.zeros((0, 3)), *(polyline[1:-1] for polyline in rays)])
    markers = [
        shapes.lines("rays", rays, shapes.faint(shapes.GREEN, 0.8), 0.02),
        shapes.shape("reflection_points", Marker.SPHERE_LIST, bounces, shapes.GREEN, 0.1),
    ]
    states = (
        ("associated", shapes.GREEN, [view.associated for view in views]),
        ("unassociated", shapes.ORANGE, [view.in_view & ~view.associated for view in views]),
        ("out_of_view", shapes.GREY, [~view.in_view & ~view.associated for view in views]),
    )
    for state, colour, masks in states:
        images = [
            view.rays.images[mask & (view.rays.order > 0)]
            for view, mask in zip(views, masks, strict=True)
        ]
        points = np.vstack([np.zeros((0, 3)), *images])
        markers.append(
            shapes.shape(f"virtual_anchors/{state}", Marker.SPHERE_LIST, points, colour, 0.3)
        )
    return markers

"""Processor time to find the visible virtual anchors, floor and ceiling included, beside
pyroomacoustics' image-source model, which runs its whole search for each set of receivers. "Build"
is paid once for each anchor. The building has 2,000 walls in rooms of 6 x 5 m with doors; there,
paths are cut at 60 m and the build is that of all 50 anchors.
"""

import numpy as np

from benchmarks.harness import Unavailable, median_ms, table
from benchmarks.speed.building import office_building
from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import RayTracer, Site
from mpc_localization.io.scenario_file import read_world

TITLE = "Speed: virtual anchors"


def _peer_ms(site: Site, order: int, points: FloatArray) -> float:
    try:
        import pyroomacoustics
    except ImportError:
        raise Unavailable("pyroomacoustics is not installed") from None
    room = pyroomacoustics.Room.from_corners(site.walls[:, :2].T, max_order=order)
    room.extrude(site.ceiling)
    room.add_source(site.anchors[0].position).add_microphone_array(points.T)
    return median_ms(room.image_source_model, 3)


def _our_ms(site: Site, order: int, points: FloatArray) -> list[float]:
    def build() -> None:
        tracer = RayTracer(site, order, 60.0)
        for anchor in site.anchors:
            tracer.virtual_anchors(anchor.id)

    images = RayTracer(site, order, 60.0).virtual_anchors(1)
    return [
        median_ms(build, 1),
        median_ms(lambda: [images.trace(point) for point in points[:100]]) / 100,
        median_ms(lambda: images.visible(points)),
    ]


def run() -> str:
    lab = read_world("lab").site
    points = np.random.default_rng(0).uniform((0.5, 0.5, 1.0), (5.5, 4.0, 1.5), (1000, 3))
    rows: list[list[object]] = [
        ["L-shaped room", order, *_our_ms(lab, order, points)]
        + [_peer_ms(lab, order, some) for some in (points[:1], points)]
        for order in (2, 3)
    ]
    rows.append(["building", 2, *_our_ms(office_building(), 2, points), "", ""])
    ours = ["build (ms)", "1 point (ms)", "1,000 points (ms)"]
    return table(["site", "order", *ours, "peer, 1 point (ms)", "peer, 1,000 points (ms)"], rows)

"""Small scenes whose paths are exact."""

import numpy as np

from mpc_localization.geometry import Anchor, RayTracer, Site
from mpc_localization.geometry.rays import azimuth_elevation
from mpc_localization.radio import Paths

ROOM = Site(
    walls=[[0, 0, 9, 0], [9, 0, 9, 6], [9, 6, 0, 6], [0, 6, 0, 0]],
    floor=0.0,
    ceiling=3.0,
    anchors=(Anchor(1, (1.5, 2.0, 2.2), yaw_rad=0.4),),
)
BOUNCE_LOSS_DB = 8.0


def arc(count=60):
    """(count, 4) antenna poses on a half circle, facing along it."""
    angle = np.linspace(-1.5, 1.5, count)
    return np.column_stack(
        [5 + 1.5 * np.cos(angle), 3 + 1.5 * np.sin(angle), np.full(count, 1.2), angle + np.pi / 2]
    )


def traced_paths(antennas, site=ROOM, order=2):
    """Each pose's paths, 0.1 s apart, and the ids of their virtual anchors."""
    tracer, snapshots, identities = RayTracer(site, order), [], []
    for step, (*point, yaw) in enumerate(antennas):
        rays = tracer.trace(1, point)
        aoa_az, aoa_el = azimuth_elevation(rays.arrival)
        aod_az, aod_el = azimuth_elevation(rays.departure)
        snapshots.append(
            Paths(
                0.1 * step,
                1,
                rays.length_m,
                gain_db=-31 - 20 * np.log10(rays.length_m) - BOUNCE_LOSS_DB * rays.order,
                aoa_az_rad=np.angle(np.exp(1j * (aoa_az - yaw))),
                aoa_el_rad=aoa_el,
                aod_az_rad=aod_az - site.anchor(1).yaw_rad,
                aod_el_rad=aod_el,
            )
        )
        identities.append(rays.ids)
    return snapshots, identities


def in_sets(lengths_at, sets=5, gain_db=-80.0):
    """Paths with Mahler's timing; ``lengths_at(time_s)`` lists their lengths."""
    times = [0.01 * index + 0.717e-3 * place for index in range(sets) for place in range(6)]
    return [
        Paths(time_s, 1, lengths, gain_db=np.full(len(lengths), gain_db))
        for time_s in times
        for lengths in [np.array(lengths_at(time_s), float)]
    ]

"""The strongest rays of one anchor and the nearest walls, for each square of the floor."""

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import RayTracer, segments
from mpc_localization.localization.models import path_errors
from mpc_localization.localization.sensors.paths.channel import Channel
from mpc_localization.localization.sensors.paths.route_model import MODEL

_RANKING_SHARE = 0.7  # of a wall's expected loss: it may well be a thin one
_OUTWARD_M = np.outer(np.exp(1j * (0.3 + np.arange(8) * np.pi / 4)), [0, 1000.0]).view(float)


class Squares:
    """A square is traced when the first candidate comes to it.

    Attributes:
        anchor: its x and y, its height above the antenna, and the site's offset of its lengths.
        rays: (S, K, 8 + n). Four numbers like those for the image; the variances of length and
            gain; the share that furniture leaves; the gain in dB, or minus infinity for no ray;
            and for each wall passed the place of its loss in a candidate's memory, or else zero.
        walls: (S, 2, 4).
        is_walled: (S,) whether a wall stands in the direct way.
        outdoors: (S,) the share of directions in which no wall lies, if walls surround the anchor.
    """

    def __init__(
        self, tracer: RayTracer, anchor_id: int, channel: Channel, height_m: float
    ) -> None:
        self._tracer, self._channel, self._height_m = tracer, channel, height_m
        self._images = images = tracer.virtual_anchors(anchor_id)
        x, y, z = images.anchor.position
        self.anchor = np.array([x, y, z - height_m, images.anchor.length_offset_m])
        self.rays = np.zeros((0, min(MODEL.rays, len(images)), 8 + tracer.max_passes))
        self.walls = np.zeros((0, min(len(tracer.site.walls), 2), 4))
        self._passed = np.unique(images.cell_passes[images.cell_passes >= 0])
        self.outdoors, self._is_indoors = (
            np.zeros(0),
            not self._open_share(self.anchor[None, :2])[0],
        )
        self.is_walled = np.zeros(0, bool)
        self._rows: dict[complex, int] = {}

    def of(self, points: FloatArray) -> IntArray:
        """The row for each of the points, whose first two columns count."""
        corners = np.floor(points[:, :2] / MODEL.square_m).view(complex)[:, 0]
        keys, inverse = np.unique(corners, return_inverse=True)
        if new := [key for key in keys.tolist() if key not in self._rows]:
            self._rows.update({key: row for row, key in enumerate(new, len(self._rows))})
            self._add((np.array(new).view(float).reshape(-1, 2) + 0.5) * MODEL.square_m)
        return np.array([self._rows[key] for key in keys.tolist()], np.int64)[inverse]

    def first_levels(self) -> FloatArray:
        """A new candidate's memory. One Gaussian must also stand for a wall that passes nothing."""
        walls = np.append(self._passed, [-1] * MODEL.walls)[: MODEL.walls, None]
        loss_db, variance, open_share = self._channel.walls.passing.of(walls)
        more_db = (1 - open_share) * (MODEL.opaque_db - loss_db)
        variance += open_share * more_db * (MODEL.opaque_db - loss_db)
        power_db = self._channel.levels.power_db(self._images.anchor.id) + MODEL.power_db
        losses = np.column_stack([loss_db + more_db, variance])
        return np.append([power_db, MODEL.power_sigma_db**2], losses)

    def _add(self, points: FloatArray) -> None:
        images, site, channel = self._images, self._tracer.site, self._channel
        cells = images.cells_at(points)
        is_walled = (cells[:, 0] < 0) | (images.cell_passes[cells[:, 0]] >= 0).any(axis=1)
        self.is_walled = np.append(self.is_walled, is_walled)
        is_needed = (cells >= 0).any(axis=0) | (np.arange(len(images)) < MODEL.rays)
        ids, cells = np.flatnonzero(is_needed), cells[:, is_needed]
        lengths_m = images.lengths(np.insert(points, 2, self._height_m, axis=1), ids)
        gain_db = channel.levels.open_gain_db(lengths_m, images.order[ids])
        gain_db[cells < 0] = -np.inf
        loss_db = _RANKING_SHARE * channel.walls.passing.of(images.cell_passes)[0]
        best = np.argsort(loss_db[cells] - gain_db, axis=1)[:, : MODEL.rays]
        ids, passed = ids[best], images.cell_passes[np.take_along_axis(cells, best, 1)]
        excess_m = np.append(path_errors.usual_excess_m(self._tracer.bodies[1]), 0.0)[passed]
        excess_sigma_m = np.maximum(excess_m, path_errors.MODEL.excess_sigma_m * (passed >= 0))
        order = images.order[ids]
        columns = [
            images.positions[ids] - (0, 0, self._height_m),
            images.extra_length_m[ids] + images.anchor.length_offset_m + excess_m.sum(axis=2),
            order * (2 * path_errors.wall_sigma_m(site)) ** 2 + (excess_sigma_m**2).sum(axis=2),
            MODEL.scatter_db**2 + order * MODEL.bounce_sigma_db**2,
            MODEL.echo_presence**order,
            np.take_along_axis(gain_db, best, 1),
            np.where(passed < 0, 0, 2 + 2 * (self._passed.searchsorted(passed) % MODEL.walls)),
        ]
        self.rays = np.concatenate([self.rays, np.dstack(columns)])
        nearest = np.argsort(segments.distances_to(points, site.walls), axis=1)[:, :2]
        self.walls = np.concatenate([self.walls, site.walls[nearest]])
        self.outdoors = np.append(self.outdoors, self._is_indoors * self._open_share(points))

    def _open_share(self, points: FloatArray) -> FloatArray:
        ways = (np.tile(points, 2)[:, None] + _OUTWARD_M).reshape(-1, 4)
        crossed = segments.count_crossings(ways, self._tracer.site.walls)
        open_share = (crossed == 0).reshape(len(points), -1).mean(axis=1)
        return np.maximum(open_share - 1 / len(_OUTWARD_M), 0.0)  # one may be a door's

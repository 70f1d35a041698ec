"""The simulated world: a true site, and what no floor plan shows."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site, segments
from mpc_localization.settings import Settings, setting


@dataclass(frozen=True, eq=False)
class World:
    """A site with its clutter.

    Its walls block, but for those to which the site's ``wall_materials`` give a ``pass_loss_db``.

    Attributes:
        furniture: (F, 4) upright faces that reflect once and are too low to block.
        scatterers: (S, 3) pillars, lamps and the like, which scatter in all directions.
        materials: a preset's name for a wall's row in ``site.walls``, "floor" or "ceiling".
        anchor_velocities: ``(vx, vy)`` in m/s by id, for anchors on vehicles.
    """

    site: Site
    furniture: FloatArray = field(default_factory=lambda: np.zeros((0, 4)))
    scatterers: FloatArray = field(default_factory=lambda: np.zeros((0, 3)))
    materials: dict[int | str, str] = field(default_factory=dict)
    anchor_velocities: dict[int, tuple[float, float]] = field(default_factory=dict)

    def site_at(self, time_s: float) -> Site:
        """The site with its moving anchors where they are at that time."""
        anchors = []
        for anchor in self.site.anchors:
            (x, y, z), (vx, vy) = anchor.position, self.anchor_velocities.get(anchor.id, (0, 0))
            anchors.append(
                dataclasses.replace(anchor, position=(x + vx * time_s, y + vy * time_s, z))
            )
        return dataclasses.replace(self.site, anchors=tuple(anchors))


@dataclass(frozen=True)
class PlanSettings(Settings):
    """How the site file that the localizer gets differs from the world."""

    prefix = "plan."

    corner_sigma_m: float = setting(0.02, "Error of each corner.", unit="m", low=0, high=1)
    wrong_wall: int = setting(0, "The wall, from 0, that plan.wrong_wall_m moves.", low=0)
    wrong_wall_m: float = setting(0.0, "How far to its left that wall is drawn.", unit="m")


def draw_plan(world: World, settings: PlanSettings, rng: np.random.Generator) -> Site:
    """The world as a surveyor would draw it; walls that meet still meet."""
    walls = world.site.walls
    if not len(walls):
        return world.site
    corners, corner_of_end = np.unique(walls.reshape(-1, 2), axis=0, return_inverse=True)
    corner_of_end = corner_of_end.reshape(-1, 2)
    corners += rng.normal(0, settings.corner_sigma_m, corners.shape)
    wrong = settings.wrong_wall
    corners[corner_of_end[wrong]] += (
        settings.wrong_wall_m * segments.supporting_lines(walls)[wrong, :2]
    )
    return dataclasses.replace(
        world.site, walls=corners[corner_of_end].reshape(-1, 4), wall_materials=()
    )

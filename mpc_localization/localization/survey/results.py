"""What a survey gives."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site, Trajectory


@dataclass(frozen=True, eq=False)
class Placement:
    """How sure an anchor is.

    Attributes:
        covariance: (4, 4) of x, y, z and the length offset. It spans the ``twin`` too.
        twin: another x and y that fit about as well, if the drive leaves one.
        next_place: for an anchor that is not sure, an x and y from which to hear it next.
    """

    covariance: FloatArray
    twin: tuple[float, float] | None = None
    next_place: tuple[float, float] | None = None

    @property
    def sigmas_m(self) -> FloatArray:
        """(4,) the deviations of x, y, z and the length offset."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def worst_m(self) -> float:
        """The deviation of the place along its least sure direction."""
        return float(np.sqrt(np.linalg.eigvalsh(self.covariance[:2, :2])[-1]))


def anchor_line(anchor_id: int, verb: str, values: Iterable[float], placement: Placement) -> str:
    """On its x, y, z and length offset."""
    pairs = zip(values, placement.sigmas_m, strict=True)
    x, y, z, offset = (f"{value:+.3f} +- {sigma:.3f}" for value, sigma in pairs)
    return f"anchor {anchor_id}: {verb} x {x}, y {y}, z {z} m; length offset {offset} m"


@dataclass(frozen=True, eq=False)
class Survey:
    """A site, and the route that was driven in it.

    Attributes:
        notes: lines on what was found; each ``+-`` is one standard deviation.
        warnings: what the drive cannot tell, and where to drive next.
        anchors: by id, for each one that was heard.
        wall_sigmas_m: by row of ``site.walls``, across the two ends of each one that echoed.
        ceiling_sigma_m: of ``site.ceiling``, if that echoed.
    """

    site: Site
    route: Trajectory
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    anchors: Mapping[int, Placement] = field(default_factory=dict)
    wall_sigmas_m: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    ceiling_sigma_m: float | None = None

"""All that the adjustment estimates."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Site
from mpc_localization.localization.batch.equations import Term
from mpc_localization.localization.survey.adjustment.route import Route, Stations
from mpc_localization.localization.survey.adjustment.unknowns import PARTS, SiteUnknowns, Z


@dataclass(eq=False)
class SiteState:
    """The ``values`` of the site's numbers."""

    unknowns: SiteUnknowns
    values: FloatArray

    @property
    def scale_column(self) -> int:
        """Of the error of scale of ranges."""
        return self.unknowns.scale

    def anchor_columns(self, ids: IntArray) -> IntArray:
        """(4, A): of some anchors' x, y, z and length offset."""
        return np.add.outer(PARTS, np.fromiter(map(self.unknowns.anchor, ids.tolist()), np.int64))


@dataclass(eq=False)
class State(SiteState):
    """With the ``route``, whose columns follow the site's."""

    route: Route

    def __post_init__(self) -> None:
        self.values, self.route = self.values.copy(), self.route.copy()
        self.route.start = len(self.unknowns)

    def antennas(self, stations: Stations) -> FloatArray:
        """(S, 4): the antenna's x, y, z and yaw at each station."""
        return self.route.antennas(stations)

    def terms(self, stations: Stations, by_antenna: FloatArray) -> list[Term]:
        """The gradient by the poses, from the (3, S) one by the antenna's place."""
        return self.route.terms(stations, by_antenna[:2].T)

    def copy(self) -> "State":
        """One to try something on."""
        return dataclasses.replace(self)

    def site(self) -> Site:
        """The site as it stands; the reflectors are left out, since they are fitted apart."""
        return dataclasses.replace(self.unknowns.site(self.values), reflectors=())

    def raise_anchors(self, antenna_m: float) -> None:
        """Distances cannot tell above from below, so unknown heights are kept over the antenna."""
        columns = [self.unknowns.anchor(key) + Z for key in self.unknowns.found.heights]
        self.values[columns] = antenna_m + np.abs(self.values[columns] - antenna_m)

    def with_unknowns(self, unknowns: SiteUnknowns, site: Site) -> "State":
        """The same route in another ``site``, which is laid out as ``unknowns`` says."""
        geometry = unknowns.vector(site)
        shared = self.values[self.unknowns.common_offset :]
        values = np.concatenate([geometry, unknowns.drawn[unknowns.excess_columns], shared])
        return State(unknowns, values, self.route)

"""Radios that range only the few anchors that are nearest to them."""

from collections.abc import Sequence

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Anchor
from mpc_localization.localization.coverage.links import ENTRIES, Link, Readings


def distances_m(transmitter: Anchor, link: Link, places: FloatArray) -> FloatArray:
    """On the plan, from each place that the link reaches."""
    return np.hypot(*(places[link.rows] - transmitter.position[:2]).T)


class Answering:
    """Which links answer at each of N places, where ``count`` of those that reach it can.

    Attributes:
        links: each cut down to the places at which it is among the nearest.
        last_m, last_information: (N,) and (N, ENTRIES), of the link that a nearer one would oust;
            infinite and zero where there is room.
    """

    def __init__(
        self, links: Sequence[Link], away_m: Sequence[FloatArray], places: int, count: int
    ) -> None:
        self.last_m, self.last_information = np.full(places, np.inf), np.zeros((places, ENTRIES))
        self.links: list[Link] = []
        if not links:
            return
        rows, all_m = np.concatenate([link.rows for link in links]), np.concatenate(away_m)
        order, rank = np.lexsort([all_m, rows]), np.empty(len(rows), int)
        rank[order] = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
        ranks = np.split(rank, np.cumsum([len(link.rows) for link in links])[:-1])
        for link, own_m, own_rank in zip(links, away_m, ranks, strict=True):
            is_in, is_last = own_rank < count, own_rank == count - 1
            self.last_m[link.rows[is_last]] = own_m[is_last]
            self.last_information[link.rows[is_last]] = link.information[is_last]
            readings = Readings(*(column[is_in] for column in link.readings))
            self.links.append(Link(link.rows[is_in], readings, link.information[is_in]))

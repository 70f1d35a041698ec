"""A made-up office building, for figures at scale."""

import numpy as np

from mpc_localization.geometry import Anchor, Site

_ROOM_M = (6.0, 5.0)
_DOOR_M = 0.9


def office_building(walls: int = 2000, anchors: int = 50, seed: int = 0) -> Site:
    """Rooms in a grid, with a door at a random place in each inner wall, as near as may be square.

    Anchor 1 stands in the room that starts at the origin, which lies mid-building.
    """
    rng = np.random.default_rng(seed)
    half = int(np.ceil(np.sqrt(walls / 4) / 2))
    size = np.array(_ROOM_M)
    pieces = []
    for cell in sorted(
        np.ndindex(2 * half, 2 * half), key=lambda c: np.abs(np.array(c) - half).max()
    ):
        corner = (np.array(cell) - half) * size
        for along in np.eye(2):
            length = size @ along
            door = rng.uniform(0.5, length - 0.5 - _DOOR_M)
            for start, end in ((0.0, door), (door + _DOOR_M, length)):
                pieces.append([*(corner + start * along), *(corner + end * along)])
    rooms = np.vstack([[0, 0], rng.integers(2 - half, half - 2, (anchors - 1, 2))])
    places = rooms * size + rng.uniform(1.0, 2.0, (anchors, 2))
    radios = tuple(Anchor(n + 1, (x, y, 2.0)) for n, (x, y) in enumerate(places.tolist()))
    return Site(np.array(pieces[:walls]), 0.0, 3.0, radios)

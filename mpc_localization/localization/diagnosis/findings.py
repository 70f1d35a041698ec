"""What the diagnosis tells the user. A message holds its own cause's word, and no other's."""

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace


class Cause(enum.Enum):
    """A mistake in the set-up."""

    MIRROR = "mirror"
    SWAP = "swap"
    MOVED = "moved"
    HEIGHT = "height"
    UNIT = "unit"


@dataclass(frozen=True)
class Finding:
    """A cause and the ``anchors`` that it concerns; ``height_m`` is the antenna's z at present."""

    cause: Cause
    message: str
    anchors: tuple[int, ...] = ()
    height_m: float | None = None
    moved_m: float = 0.0


def mirrored() -> Finding:
    """The site and the odometry have opposite handedness."""
    return Finding(
        Cause.MIRROR,
        "the site seems mirrored: check whether one of its axes, or the order of its anchor ids, "
        "runs the other way. Odometry whose yaw has the wrong sign looks the same",
    )


def swapped(first: int, second: int) -> Finding:
    """Two anchors have each other's ids."""
    first, second = sorted((first, second))
    message = f"anchors {first} and {second} seem swapped: exchange their ids in the site"
    return Finding(Cause.SWAP, message, (first, second))


def shuffled(orders: Sequence[Mapping[int, int]]) -> Finding:
    """Each of the ``orders`` that fit gives, for a wrong id, the one under which it is listed."""
    ways = [
        ", ".join(f"{key} stands where the site has {other}" for key, other in order.items())
        for order in orders
    ]
    how = "anchor " + "; or else anchor ".join(ways) if ways else "check which anchor has which"
    message = f"the anchors' ids seem shuffled, by more than one swap: {how}"
    return Finding(Cause.SWAP, message, tuple(orders[0]) if len(orders) == 1 else ())


def moved(anchor: int, x_m: float, y_m: float, distance_m: float) -> Finding:
    """An anchor is not where the site has it."""
    message = (
        f"anchor {anchor} seems to have been moved by {distance_m:.1f} m, to about "
        f"({x_m:.1f}, {y_m:.1f}): measure its position again"
    )
    return Finding(Cause.MOVED, message, (anchor,), moved_m=distance_m)


def wrong_height(height_m: float, setting_m: float, twin_m: float | None) -> Finding:
    """``twin_m`` is the height on the other side of level anchors, which fits as well."""
    twin = "" if twin_m is None else f" (or {twin_m:.1f} m, on the anchors' other side)"
    message = (
        f"the antenna's height seems to be {height_m:.1f} m{twin} now, where antenna.z says "
        f"{setting_m:g} m: correct that setting, "
        "or if the antenna flies or is lifted, set localizer.motion to airborne"
    )
    return Finding(Cause.HEIGHT, message, height_m=height_m)


def wrong_unit(names: Sequence[str]) -> Finding:
    """The ranges are in one of these units."""
    message = (
        f"the ranges seem to be in {' or '.join(names)}: convert them, as range_m takes metres"
    )
    return Finding(Cause.UNIT, message)


def as_alternatives(findings: Sequence[Finding]) -> tuple[Finding, ...]:
    """Where several causes fit, tell the user that only one needs fixing."""
    if len(findings) < 2:
        return tuple(findings)
    note = f" (one of {len(findings)} causes that fit equally; fix only the true one)"
    return tuple(replace(finding, message=finding.message + note) for finding in findings)

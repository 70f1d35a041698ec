"""Offline smoothing: every pose profits from what came after it."""

import dataclasses
import math
from collections.abc import Callable, Iterable

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Pose, Site, wrap_angle
from mpc_localization.localization.factory import create_localizer
from mpc_localization.localization.interface import Integrity, Localizer, PoseEstimate, Status
from mpc_localization.localization.localizer import MixtureLocalizer
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.recording import Measurement, order_key

_RANK = {Integrity.TRACKING: 0, Integrity.DEGRADED: 1, Integrity.INITIALISING: 2, Integrity.LOST: 3}
_HINDSIGHT_S = 1.0  # a filter takes a moment to notice that it is lost
_DISAGREEMENT = 25.0  # squared Mahalanobis distance at which two estimates are not averaged


def smooth(
    site: Site,
    settings: LocalizerSettings,
    measurements: Iterable[Measurement],
    initial_pose: Pose | None = None,
    on_refusal: Callable[[Exception], None] | None = None,
    on_status: Callable[[Status], None] | None = None,
) -> list[PoseEstimate]:
    """One pose for each stamp, from a run backwards in time fused with one forwards.

    A first run finds the pose and learns the errors of plan, radios and odometry, which the two
    others then start from. So the stamps before the first fix, and those just after a kidnapping,
    get a good pose too. Where the first run was tracking, and the backward one bears it out, it
    serves as the forward one: it has used no measurement twice.

    All measurements are held in memory. One that the localizer refuses raises ``InputError``,
    unless ``on_refusal`` is given to take it. ``on_status`` is given what the first run has to say.
    """
    localizer = create_localizer(site, settings)
    if initial_pose is not None:
        localizer.set_pose(initial_pose)
    used, first = _first_run(localizer, measurements, on_refusal)
    if on_status is not None:
        on_status(localizer.status())
    if not first:
        return []
    last = first[max(first)]
    start_s, end_s = used[0].time_s, used[-1].time_s
    delays_s = localizer.take_out_delays() if isinstance(localizer, MixtureLocalizer) else {}
    backward = _run_on(localizer, used, delays_s, last, lambda time_s: end_s + (end_s - time_s))
    turn_s = end_s + (end_s - start_s)
    forward = _run_on(
        localizer, used, delays_s, backward[start_s], lambda time_s: turn_s + (time_s - start_s)
    )
    ranks = _ranks(forward), _ranks(backward)
    for time_s, rank in _ranks(first).items():
        if rank == _RANK[Integrity.TRACKING] and _agree(first[time_s], backward[time_s]):
            forward[time_s], ranks[0][time_s] = first[time_s], rank
    return [_fuse(forward[t], backward[t], ranks[0][t], ranks[1][t]) for t in forward]


def _first_run(
    localizer: Localizer,
    measurements: Iterable[Measurement],
    on_refusal: Callable[[Exception], None] | None,
) -> tuple[list[Measurement], dict[float, PoseEstimate]]:
    used, estimates = [], {}
    for measurement in measurements:
        try:
            if estimate := localizer.update(measurement):
                estimates[measurement.time_s] = estimate
        except InputError as error:
            if on_refusal is None:
                raise
            on_refusal(error)
            continue
        used.append(measurement)
    return used, estimates


def _run_on(
    localizer: Localizer,
    measurements: list[Measurement],
    delays_s: dict[type, float],
    last: PoseEstimate,
    clock: Callable[[float], float],
) -> dict[float, PoseEstimate]:
    """Turn round and run through the measurements under new stamps; returns them under the old.

    A late one is used at the time that it belongs to, as the way is not yet known in reverse.
    """
    mixture = localizer if isinstance(localizer, MixtureLocalizer) else None
    if turn_back := getattr(localizer, "turn_back", None):
        turn_back()
    else:
        localizer.reset()
        localizer.set_pose(last.pose, last.covariance)
    start_s, end_s = measurements[0].time_s, measurements[-1].time_s
    events: list[tuple[tuple[object, ...], Measurement | None, float | None]] = []
    for one in measurements:
        taken_s = min(max(one.time_s - delays_s.get(type(one), 0.0), start_s), end_s)
        restamped = dataclasses.replace(one, time_s=clock(taken_s))
        events.append(
            (order_key(restamped), restamped, one.time_s if taken_s == one.time_s else None)
        )
        if taken_s != one.time_s:
            events.append(((clock(one.time_s), math.inf), None, one.time_s))
    estimates = {}
    for _, measurement, time_s in sorted(events, key=lambda event: event[0]):
        if measurement is not None:
            last = localizer.update(measurement) or last
        elif mixture and time_s is not None:
            last = mixture.advance(clock(time_s)) or last
        if time_s is not None:
            estimates[time_s] = dataclasses.replace(last, time_s=time_s)
    return estimates


def _ranks(estimates: dict[float, PoseEstimate]) -> dict[float, int]:
    """The worst integrity from each stamp until a moment later in the run."""
    ranks, seen_s = {}, dict.fromkeys(_RANK.values(), np.inf)
    for time_s, estimate in reversed(estimates.items()):
        seen_s[_RANK[estimate.integrity]] = time_s
        ranks[time_s] = max(
            rank for rank, at_s in seen_s.items() if abs(at_s - time_s) <= _HINDSIGHT_S
        )
    return ranks


def _apart(one: PoseEstimate, other: PoseEstimate) -> FloatArray:
    apart = np.subtract(other.pose, one.pose)
    apart[2] = wrap_angle(apart[2])
    return apart


def _agree(one: PoseEstimate, other: PoseEstimate) -> bool:
    apart = _apart(one, other)
    inverse = np.linalg.pinv(one.covariance + other.covariance, hermitian=True)
    return bool(apart @ inverse @ apart <= _DISAGREEMENT)


def _doubt(estimate: PoseEstimate, rank: int) -> tuple[float, ...]:
    """Beside a kidnapping both runs are about to fail, and the wrong one has begun to."""
    return rank > 0, _RANK[estimate.integrity], rank, np.trace(estimate.covariance)


def _fuse(one: PoseEstimate, other: PoseEstimate, rank: int, other_rank: int) -> PoseEstimate:
    """Covariance intersection, since both runs share the plan's errors."""
    if _doubt(other, other_rank) < _doubt(one, rank):
        one, other, rank, other_rank = other, one, other_rank, rank
    if other_rank > max(rank, _RANK[Integrity.DEGRADED]) or not _agree(one, other):
        return one
    gain = one.covariance @ np.linalg.pinv(one.covariance + other.covariance, hermitian=True)
    x, y, yaw = (one.pose + gain @ _apart(one, other)).tolist()
    covariance = gain @ other.covariance
    return dataclasses.replace(
        _fuse_heights(one, other),
        pose=Pose(x, y, wrap_angle(yaw)),
        covariance=covariance + covariance.T,
    )


def _fuse_heights(one: PoseEstimate, other: PoseEstimate) -> PoseEstimate:
    """The runs may be on either side of the anchors, so the variance spans both."""
    if not one.z_variance:
        return one
    gain, apart_m = one.z_variance / (one.z_variance + other.z_variance), other.z_m - one.z_m
    variance = gain * max(2 * other.z_variance, (1 - gain) * apart_m**2)
    return dataclasses.replace(one, z_m=one.z_m + gain * apart_m, z_variance=variance)

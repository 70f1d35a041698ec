"""Making a plan of loose segments: one line for one face, common directions, closed corners."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry.segments import segment_lengths, supporting_lines

_MOST_SAMPLES = 200_000
_MOST_NEIGHBOURS = 24
_MAIN_DIRECTIONS = 3
_DIRECTION_WINDOW_RAD = math.radians(2)
_LARGEST_TURN_RAD = math.radians(12)
_FLATTEST_CORNER_SINE = 0.25


def neighbours(segments: FloatArray, reach: float) -> list[list[int]]:
    """For each segment, the others that may come within ``reach`` of it."""
    from scipy.spatial import cKDTree

    lengths = segment_lengths(segments)
    spacing = max(reach, lengths.sum() / _MOST_SAMPLES, 1e-9)
    counts = np.ceil(lengths / spacing).astype(int) + 1
    owners = np.repeat(np.arange(len(segments)), counts)
    shares = np.concatenate([np.zeros(0), *(np.linspace(0, 1, count) for count in counts)])[:, None]
    points = segments[owners, :2] * (1 - shares) + segments[owners, 2:] * shares
    found: list[list[int]] = [[] for _ in segments]
    if len(points):
        _, near = cKDTree(points).query(
            points, _MOST_NEIGHBOURS, distance_upper_bound=reach + spacing
        )
        rows, columns = np.nonzero(near < len(points))
        for pair in np.unique(owners[rows] * len(segments) + owners[near[rows, columns]]).tolist():
            one, other = divmod(pair, len(segments))
            if one != other:
                found[one].append(other)
    return found


def merge_collinear(segments: FloatArray, offset: float, gap: float) -> FloatArray:
    """Join segments within ``offset`` of a longer one's line, across gaps up to ``gap``."""
    segments = segments[np.argsort(-segment_lengths(segments), kind="stable")]
    near, lines = neighbours(segments, gap + offset), supporting_lines(segments)
    ends = segments.reshape(-1, 2, 2)
    is_taken = np.zeros(len(segments), bool)
    merged = []
    for leader, line in enumerate(lines):
        if is_taken[leader]:
            continue
        is_taken[leader] = True
        direction = np.array([line[1], -line[0]])
        members = [leader]
        for member in members:
            span = ends[member] @ direction
            for other in near[member]:
                if is_taken[other] or np.abs(ends[other] @ line[:2] + line[2]).max() > offset:
                    continue
                along = ends[other] @ direction
                if max(along.min() - span.max(), span.min() - along.max()) <= gap:
                    is_taken[other] = True
                    members.append(other)
        merged.append(_joined(ends[members], direction))
    return np.array(merged).reshape(-1, 4)


def _joined(ends: FloatArray, direction: FloatArray) -> FloatArray:
    """One segment along ``direction`` through the middle of (N, 2, 2) pieces."""
    if len(ends) == 1:
        return ends.ravel()
    along = ends @ direction
    middle = np.average(ends.mean(axis=1), axis=0, weights=np.ptp(along, axis=1) + 1e-12)
    reach = np.array([along.min(), along.max()]) - middle @ direction
    return (middle + reach[:, None] * direction).ravel()


def align_directions(segments: FloatArray, slack: float) -> FloatArray:
    """Turn segments to the building's main directions, where no end moves over ``slack``.

    A few cells tell a short face's direction poorly. Long faces keep their own.
    """
    lengths = segment_lengths(segments)
    angles = np.arctan2(segments[:, 3] - segments[:, 1], segments[:, 2] - segments[:, 0])
    is_open = np.ones(len(segments), bool)
    for _ in range(_MAIN_DIRECTIONS):
        if not is_open.any():
            break
        main = angles[np.argmax(lengths * is_open)]
        turns = _turns_to(main, angles)
        weights = lengths**3 * (np.abs(turns) < _DIRECTION_WINDOW_RAD)  # inverse variances
        turns = _turns_to(main - np.average(turns, weights=weights), angles)
        fits = is_open & (np.abs(turns) < np.minimum(_LARGEST_TURN_RAD, 2 * slack / lengths))
        angles[fits] += turns[fits]
        is_open &= ~fits & (np.abs(turns) > _DIRECTION_WINDOW_RAD)
    middles = (segments[:, :2] + segments[:, 2:]) / 2
    reach = lengths[:, None] / 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.hstack([middles - reach, middles + reach])


def _turns_to(main: float, angles: FloatArray) -> FloatArray:
    """The least turns that make the angles parallel or square to ``main``."""
    return (main - angles + math.pi / 4) % (math.pi / 2) - math.pi / 4


def close_corners(segments: FloatArray, reach: float) -> FloatArray:
    """Move each end along its line, by up to ``reach``, onto a segment that it nearly meets."""
    lines, lengths = supporting_lines(segments), segment_lengths(segments)
    directions = np.column_stack([lines[:, 1], -lines[:, 0]])
    closed = segments.copy()
    for row, others in enumerate(neighbours(segments, 2 * reach)):
        near = np.array(others, int)
        near = near[np.abs(lines[near, :2] @ directions[row]) > _FLATTEST_CORNER_SINE]
        for end in (slice(0, 2), slice(2, 4)):
            point = segments[row, end]
            moves = -(lines[near, :2] @ point + lines[near, 2]) / (
                lines[near, :2] @ directions[row]
            )
            meetings = point + moves[:, None] * directions[row]
            places = np.sum((meetings - segments[near, :2]) * directions[near], axis=1)
            outside = np.maximum(np.maximum(-places, places - lengths[near]), 0)
            is_close = (np.abs(moves) <= min(reach, 0.45 * lengths[row])) & (outside <= reach)
            if is_close.any():
                closed[row, end] = meetings[
                    np.argmin(np.where(is_close, np.abs(moves) + outside, np.inf))
                ]
    return closed

"""Distances give a survey's shape; the anchors that the site lists say where that shape lies."""

import itertools

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.localization.survey.adjustment.motion import composed, places
from mpc_localization.localization.survey.adjustment.state import State

_SAME_ANCHOR_M = 0.3
_MOST_FRAMES = 3


def in_listed_frames(state: State, heard: list[int]) -> list[State]:
    """The route and the ``heard`` anchors, moved as one onto pairs of listed ones; best first."""
    unknowns, rivals = state.unknowns, []
    columns = np.array([unknowns.anchor(key) for key in heard])[:, None] + np.arange(3)
    listed = columns[[key not in unknowns.found.anchors for key in heard]]
    frames = _alignments(places(state.values[listed]), places(unknowns.drawn[listed]))
    for frame in frames[:_MOST_FRAMES]:
        rivals.append(moved := state.copy())
        moved.route.poses = composed(frame, state.route.poses)
        moved.values[columns[:, :2]] = composed(frame, state.values[columns])[:, :2]
    return rivals


def _alignments(surveyed: ComplexArray, drawn: ComplexArray) -> list[FloatArray]:
    """For each pair of anchors, the survey's frame in the site's, by how many others it suits."""
    frames = []
    for first, second in itertools.combinations(range(len(drawn)), 2):
        turn = np.angle(
            (drawn[second] - drawn[first]) * np.conj(surveyed[second] - surveyed[first])
        )
        shifts = drawn - surveyed * np.exp(1j * turn)
        shift = (shifts[first] + shifts[second]) / 2
        misfit = np.log1p(np.abs((shifts - shift) / _SAME_ANCHOR_M) ** 2).sum()
        frames.append((misfit, shift.real, shift.imag, turn))
    return [np.array(frame[1:]) for frame in sorted(frames)]

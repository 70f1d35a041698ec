"""What ``estimate`` says of the paths that it wrote, and of their errors where truth is known."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import wrap_angle
from mpc_localization.radio import SPEED_OF_LIGHT, Paths

# A found path is a true one if it is this near in every column that both have.
_LENGTH_GATE_BINS, _ANGLE_GATE_RAD = 0.5, math.radians(10)
_SAME_TIME_S = 1e-6
_LABELS = {
    "length_m": ("length", 1e3, "mm"),
    "aoa_az_rad": ("AoA azimuth", math.degrees(1), "deg"),
    "aoa_el_rad": ("AoA elevation", math.degrees(1), "deg"),
    "aod_az_rad": ("AoD azimuth", math.degrees(1), "deg"),
    "aod_el_rad": ("AoD elevation", math.degrees(1), "deg"),
}


def matched_errors(found: Paths, true: Paths) -> dict[str, FloatArray]:
    """Found minus true, for each column, over the best one-to-one pairing within the gates."""
    ours, theirs = found.columns(), true.columns()
    errors = {
        name: ours[name][:, None] - theirs[name]
        for name in _LABELS
        if name in ours and name in theirs
    }
    gate_m = _LENGTH_GATE_BINS * SPEED_OF_LIGHT / (found.bandwidth_hz or SPEED_OF_LIGHT)
    scaled = [errors["length_m"] / gate_m]
    for name in errors.keys() - {"length_m"}:
        errors[name] = wrap_angle(errors[name])
        scaled.append(errors[name] / _ANGLE_GATE_RAD)
    squares = np.nan_to_num(scaled) ** 2
    inside = (squares < 1).all(axis=0)
    rows, columns = inside.nonzero()
    # Importing SciPy takes longer than a short run, and is needed only where paths compete.
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        from scipy.optimize import linear_sum_assignment

        costs = np.where(inside, squares.sum(axis=0), 2 * len(squares))
        rows, columns = linear_sum_assignment(costs)
    paired = inside[rows, columns]
    return {name: error[rows[paired], columns[paired]] for name, error in errors.items()}


class PathSummary:
    """Counts the paths that stream past; ``truth`` comes in the same order."""

    def __init__(self, truth: Iterable[Paths] = ()) -> None:
        self.paths = 0
        self._counts: Counter[str] = Counter()
        self._squares: dict[str, float] = {}
        self._truth = iter(truth)
        self._next_true = next(self._truth, None)

    def watch(self, stream: Iterable[Paths]) -> Iterator[Paths]:
        """The same paths."""
        for paths in stream:
            self.paths += len(paths)
            self._counts.update(snapshots=1, empty=int(not len(paths)))
            self._counts["relative"] += paths.is_relative
            if (true := self._true_for(paths)) is not None:
                errors = matched_errors(paths, true)
                self._counts.update(
                    scored=1, true=len(true), found=len(paths), paired=len(errors["length_m"])
                )
                for name, error in errors.items():
                    self._squares[name] = self._squares.get(name, 0.0) + np.nansum(error**2)
                    self._counts[name] += int(np.isfinite(error).sum())
            yield paths

    def text(self) -> str:
        """One line, and two more with truth."""
        counts = self._counts
        mean = self.paths / max(counts["snapshots"], 1)
        lines = [
            f"{counts['snapshots']} snapshots: {mean:.1f} paths each, {counts['empty']} with none"
        ]
        if counts["relative"]:
            lines.append("the radios share no clock: lengths count from the first strong path")
        if counts["true"]:
            extra = (counts["found"] - counts["paired"]) / counts["scored"]
            lines.append(
                f"against truth: found {counts['paired']} of {counts['true']} paths "
                f"({counts['paired'] / counts['true']:.1%}), and {extra:.2f} others a snapshot"
            )
        if counts["paired"]:
            errors = [
                f"{label} {scale * math.sqrt(self._squares[name] / counts[name]):.2f} {unit}"
                for name, (label, scale, unit) in _LABELS.items()
                if counts[name]
            ]
            lines.append(f"RMS error: {', '.join(errors)}")
        return "\n".join(lines)

    def _true_for(self, paths: Paths) -> Paths | None:
        while (true := self._next_true) is not None:
            same_time = abs(true.time_s - paths.time_s) <= _SAME_TIME_S
            if true.anchor > paths.anchor if same_time else true.time_s > paths.time_s:
                break
            self._next_true = next(self._truth, None)
            if same_time and true.anchor == paths.anchor:
                return true
        return None

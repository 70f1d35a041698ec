"""Listed anchors that were only planned, and whose real ones the survey has found."""

import dataclasses

import numpy as np

from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.localization.survey.results import Survey
from mpc_localization.localization.survey.task import Task

_NEAR_M = 5.0


def without_placeholders(task: Task, result: Survey, is_tied: bool) -> Survey:
    """Drop each silent anchor that a new one stands in for; all, if the frame is not the site's.

    Other silent ones may be out of reach or switched off, and stay.
    """
    site, listed = result.site, {anchor.id for anchor in task.site.anchors}
    new = [anchor for anchor in site.anchors if anchor.id not in listed]
    silent = [anchor for anchor in task.site.anchors if anchor.id not in result.anchors]
    if not (new and silent):
        return result
    planned, found = (places(np.array([one.position for one in some])) for some in (silent, new))
    apart_m = np.abs(planned[:, None] - found)
    gone = {} if is_tied else {one.id: "the survey is not in its frame" for one in silent}
    while apart_m.min() < _NEAR_M and is_tied:
        row, column = np.unravel_index(apart_m.argmin(), apart_m.shape)
        gone[silent[row].id] = f"anchor {new[column].id} stands {apart_m.min():.1f} m from there"
        apart_m[row], apart_m[:, column] = np.inf, np.inf
    lines = [
        f"anchor {one.id}, listed at ({one.position[0]:g}, {one.position[1]:g}), was not heard "
        f"and is removed: {gone[one.id]}"
        for one in silent
        if one.id in gone
    ]
    kept = dataclasses.replace(
        site,
        anchors=tuple(anchor for anchor in site.anchors if anchor.id not in gone),
        reflectors=tuple(one for one in site.reflectors if one.anchor not in gone),
    )
    outdated = tuple(f"anchor {key}: " for key in gone)
    notes = tuple(line for line in result.notes if not line.startswith(outdated))
    return dataclasses.replace(result, site=kept, notes=notes, warnings=(*result.warnings, *lines))

"""A survey from ranges between anchors: its frame, its deviations, and what stays open."""

import dataclasses

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Anchor
from mpc_localization.localization.survey.adjustment.links import Links
from mpc_localization.localization.survey.adjustment.motion import no_poses, places
from mpc_localization.localization.survey.adjustment.unknowns import PRIORS, Found, SiteUnknowns
from mpc_localization.localization.survey.anchors.ambiguity import APART_M
from mpc_localization.localization.survey.anchors.network import Network, fitted, laid_onto, sampled
from mpc_localization.localization.survey.anchors.trilateration import mirrored
from mpc_localization.localization.survey.results import Placement, Survey, anchor_line
from mpc_localization.localization.survey.task import MOST_ANCHORS, Task

_LOOSE_M, _LOOSE_MEDIANS = 0.3, 3.0  # a deviation beyond both is warned of
_LINEAR_SHARE = 0.3  # of the fit's covariance, for what draws do not explore, such as a hinge
_OPEN_NATS = 4.0  # within which another place is named


def from_anchor_ranges(task: Task) -> Survey:
    """Listed anchors give their heights and the frame; the links give the shape."""
    rows = task.anchor_ranges
    links, spelt = _held(Links.of(rows)), {key: key for row in rows for key in row[:2]}
    ids = [spelt[key] for key in np.unique(links.ends).tolist()]
    if not 3 <= len(ids) <= MOST_ANCHORS:
        raise InputError(
            f"a survey needs 3 to {MOST_ANCHORS} anchors that each range to two others, "
            f"not {len(ids)}"
        )
    listed = {anchor.id: anchor for anchor in task.site.anchors}
    if task.anchor_height_m is None and not listed.keys() >= set(ids):
        raise InputError("ranges between anchors do not tell their height: give --anchor-height")
    is_listed = np.isin(ids, list(listed))
    if is_listed.sum() < 2 and (len(task.site.walls) or task.site.access_points):
        raise InputError("nothing ties the anchors to the site: list three of them in it")
    anchors = [listed.get(key) or Anchor(key, (0, 0, task.anchor_height_m or 0)) for key in ids]
    site = dataclasses.replace(task.site, anchors=tuple(anchors))
    best, *rivals = fitted(SiteUnknowns(site, Found(frozenset(ids))), links)

    drawn = places(np.array([anchor.position for anchor in anchors]))
    best = best.at(_framed(best.places, drawn, is_listed))
    draws = sampled(best)
    middle = np.median(draws, axis=0)
    placements = _placements(best, rivals, draws - middle, is_listed)
    best.state.values[best.columns] = middle
    found = best.state.unknowns.site(best.state.values).anchors
    unheard = [anchor for anchor in task.site.anchors if anchor.id not in ids]
    notes = [
        f"{best.links.clear.mean():.0%} of {len(links.range_m)} links fit the site, and scatter by "
        f"{best.links.scatter_m:.3f} m",
        *(
            anchor_line(one.id, "at", [*one.position, one.length_offset_m], placement)
            for one, placement in zip(found, placements, strict=True)
        ),
    ]
    warnings = [*_frame_warnings(ids, drawn[is_listed]), *_anchor_warnings(ids, placements)]
    if left_out := ", ".join(str(key) for key in sorted(spelt.values()) if key not in ids):
        warnings.append(f"anchor(s) {left_out} have no two links to the others, and are left out")
    return Survey(
        dataclasses.replace(task.site, anchors=(*found, *unheard)),
        no_poses(),
        tuple(notes),
        tuple(warnings),
        dict(zip(ids, placements, strict=True)),
    )


def _framed(spots: ComplexArray, drawn: ComplexArray, is_listed: BoolArray) -> ComplexArray:
    if is_listed.sum() > 1:
        return laid_onto(spots, drawn, is_listed.astype(float))
    spots = (spots - spots[0]) * np.exp(-1j * np.angle(spots[1] - spots[0]))
    spots = spots if spots.imag.sum() > 0 else spots.conj()
    return spots + (drawn - spots)[is_listed].sum()


def _held(links: Links) -> Links:
    """The largest connected part in which each anchor has two links."""
    while len(links.range_m):
        ids, ends, counts = np.unique(links.ends.ravel(), return_inverse=True, return_counts=True)
        ends = ends.reshape(2, -1)
        graph = sparse.coo_matrix((links.range_m, tuple(ends)), (len(ids),) * 2)
        part = connected_components(graph, directed=False)[1]
        if (is_held := (counts > 1) & (part == np.bincount(part).argmax())).all():
            break
        links = links.select(is_held[ends].all(axis=0))
    return links


def _placements(
    best: Network, rivals: list[Network], errors: FloatArray, is_listed: BoolArray
) -> list[Placement]:
    """Unless two listed anchors give the frame, the deviations are those of the shape alone."""
    is_datum = is_listed | (is_listed.sum() < 2)
    spots, count, columns = best.places, len(best.ids), best.columns.T.ravel()
    errors = errors.swapaxes(1, 2).reshape(len(errors), -1)
    total = errors.T @ errors / len(errors)
    total += _LINEAR_SHARE * best.linearise().covariance(columns)[columns]
    twins: list[tuple[float, float] | None] = []
    shapes = np.array([laid_onto(rival.places, spots, np.ones(count)) for rival in rivals])
    leads = np.array([rival.cost() for rival in rivals]) - best.cost()
    for row, spot in enumerate(spots):
        others, costs = best.elsewhere(row, best.links.scatter_m)
        others, costs = np.append(others, shapes[:, row]), np.append(costs, leads)
        shares = (np.abs(others - spot) > APART_M) * expit(-costs)
        twin = others[(worst := (shares * np.abs(others - spot) ** 2).argmax())]
        apart, own = np.array([(twin - spot).real, (twin - spot).imag]), slice(4 * row, 4 * row + 2)
        total[own, own] += shares[worst] * np.outer(apart, apart)
        twins.append((twin.real, twin.imag) if shares[worst] > expit(-_OPEN_NATS) else None)

    moves = np.column_stack([spots**0, 1j * spots**0, 1j * (spots - spots[is_datum].mean())])
    by_move = np.stack([moves.real, moves.imag, 0 * moves.real, 0 * moves.real], 1).reshape(-1, 3)
    framing = by_move @ np.linalg.pinv(by_move * np.repeat(is_datum, 4)[:, None])
    shape = np.eye(len(total)) - framing
    total = shape @ total @ shape.T
    if is_listed.sum() > 1:
        miss_m = np.abs(places(best.state.unknowns.drawn[best.columns].T) - spots)[is_datum]
        total += max(PRIORS.listed_anchor[0], np.median(miss_m)) ** 2 * framing @ framing.T
    blocks: FloatArray = total.reshape(count, 4, count, 4)
    return [Placement(blocks[row, :, row], twin) for row, twin in enumerate(twins)]


def _frame_warnings(ids: list[int], listed: ComplexArray) -> list[str]:
    mirror = "the mirror image of the whole site fits as well"
    if len(listed) < 2:
        return [
            f"{mirror}: seen from above, the anchors' centre must lie left of the x axis, from "
            f"anchor {ids[0]} to {ids[1]}. List three in --site to fix the frame"
        ]
    if np.abs(mirrored(listed, listed) - listed).max() < 2 * APART_M:
        return [f"{mirror}, since the listed anchors stand in a line: list one beside it"]
    return []


def _anchor_warnings(ids: list[int], placements: list[Placement]) -> list[str]:
    worst_m = np.array([placement.worst_m for placement in placements])
    is_loose = worst_m > max(_LOOSE_M, _LOOSE_MEDIANS * float(np.median(worst_m)))
    return [
        f"anchor {key} is loosely held, to {placement.worst_m:.2f} m"
        + (", and ({:.1f}, {:.1f}) fits too".format(*placement.twin) if placement.twin else "")
        + ": give it more clear links, from other sides"
        for key, placement, loose in zip(ids, placements, is_loose, strict=True)
        if loose or placement.twin
    ]

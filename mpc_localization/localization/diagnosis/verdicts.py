"""Turns the evidence of successive windows into findings that do not flicker."""

from dataclasses import dataclass, replace

import numpy as np

from mpc_localization.geometry import Site
from mpc_localization.localization.diagnosis import findings
from mpc_localization.localization.diagnosis.evidence import Evidence
from mpc_localization.localization.diagnosis.explanations import AS_GIVEN, Explanation, Key
from mpc_localization.localization.diagnosis.findings import Cause, Finding
from mpc_localization.localization.diagnosis.fits import Fit
from mpc_localization.localization.diagnosis.tuning import TUNING
from mpc_localization.localization.diagnosis.window import Samples


@dataclass(frozen=True)
class Verdict:
    """A finding, and its explanation with the unknowns fixed, for later windows to refute."""

    explanation: Explanation
    finding: Finding


class Verdicts:
    """A cause is held once two windows show it, or one beyond doubt, and until one refutes it."""

    def __init__(self, site: Site, height_m: float) -> None:
        self._site, self._height_m = site, height_m
        self.held: list[Verdict] = []
        self._suspects: dict[Key, float] = {}  # where along the track each cause first showed

    @property
    def height_m(self) -> float | None:
        """The height that is held, if one is."""
        heights_m = (verdict.explanation.height_m for verdict in self.held)
        return next((height_m for height_m in heights_m if height_m is not None), None)

    @property
    def undecided(self) -> bool:
        """Whether a cause awaits confirmation."""
        return not self._held_keys().issuperset(self._suspects)

    def matters(self, fit: Fit) -> bool:
        """Whether its cause is more than sound radios imitate, or the filter follows by itself."""
        return not self._is_slight(fit.explanation.cause, fit.height_m, fit.shift_m)

    def forget_suspects(self) -> None:
        """The run of windows that showed a cause has ended."""
        self._suspects = {}

    def update(self, evidence: Evidence, samples: Samples, travel_m: float) -> None:
        """Take the evidence of a window that ends ``travel_m`` along its stretch of track."""
        culprits = evidence.culprits()
        self.held = [v for v in self.held if not self._is_cleared(v.explanation, evidence)]
        culprits = [
            fit for fit in culprits if fit.explanation.key in self._held_keys() or self.matters(fit)
        ]
        # A suspect stands while later windows bear it out, if only weakly.
        standing = {
            fit.explanation.key
            for fit in evidence.fits
            if evidence.lead(fit, evidence.given) > -TUNING.tie_nats
        }
        self._suspects = {key: m for key, m in self._suspects.items() if key in standing}
        confirmed = False
        for fit in culprits:
            key = fit.explanation.key
            sure = key in self._suspects or evidence.nats >= TUNING.certain_nats
            lasted_m = travel_m - self._suspects.setdefault(key, travel_m)
            confirmed |= key in self._held_keys()
            confirmed |= sure and lasted_m >= self._proof_m(fit, samples)
        if confirmed:
            self._hold([self._verdict(fit, samples, evidence) for fit in culprits], evidence)

    def _hold(self, verdicts: list[Verdict], evidence: Evidence) -> None:
        """Earlier findings give way, unless they still fit about as well."""
        margin = max(TUNING.clearing_nats, TUNING.lead_share * evidence.nats)
        kept = {
            old.explanation.key: old
            for old in self.held
            if evidence.lead(evidence.best, evidence.fit_of(old.explanation)) < margin
        }
        kept.update((new.explanation.key, new) for new in verdicts)
        self.held = list(kept.values())
        self.forget_suspects()

    def _held_keys(self) -> set[Key]:
        return {verdict.explanation.key for verdict in self.held}

    def _is_cleared(self, held: Explanation, evidence: Evidence) -> bool:
        """An error that has shrunk to little, as when a lift has come down, needs no refuting."""
        if not evidence.does_without(held):
            return False
        frozen = evidence.fit_of(held)
        refuted = evidence.lead(evidence.given, frozen) > TUNING.clearing_nats
        return refuted or self._is_slight(held.cause, frozen.height_m, held.shift_m)

    def _is_slight(self, cause: Cause | None, height_m: float, shift_m: complex) -> bool:
        if cause is Cause.HEIGHT:
            levels_m = [anchor.position[2] for anchor in self._site.anchors]
            image_m = (
                2 * np.mean(levels_m) - height_m if np.ptp(levels_m) < TUNING.level_m else height_m
            )
            return min(abs(z - self._height_m) for z in (height_m, image_m)) < TUNING.least_height_m
        return cause is Cause.MOVED and abs(shift_m) < TUNING.named_moved_m

    def _proof_m(self, fit: Fit, samples: Samples) -> float:
        """How far a cause must last. An echo is an anchor that has moved away, but only locally."""
        if fit.explanation.cause is not Cause.MOVED:
            return 0.0
        x, y, _ = AS_GIVEN.layout(self._site, samples.anchors).T
        beacons, link = x + 1j * y, samples.anchors.index(fit.explanation.anchors[0])
        across = fit.antennas[samples.link == link] @ (1, 1j, 0) - beacons[link]
        excess_m = np.abs(across - fit.shift_m) - np.abs(across)
        reads_short = np.mean(excess_m < -TUNING.least_moved_m) > 1 - TUNING.least_inliers
        spans = TUNING.short_proof_spans if reads_short else TUNING.long_proof_spans
        return spans * float(np.abs(beacons[:, None] - beacons).max())

    def _near_side(self, height_m: float) -> tuple[float, float | None]:
        """The height and, as level anchors cannot tell up from down, its twin."""
        levels_m = [anchor.position[2] for anchor in self._site.anchors]
        if np.ptp(levels_m) > TUNING.least_height_m / 2:
            return height_m, None
        level_m = float(np.mean(levels_m))
        rise_m = abs(height_m - level_m)
        is_buried = level_m - rise_m < min(self._height_m, 0.0) - TUNING.least_height_m
        rise_m *= 1 if self._height_m >= level_m or is_buried else -1
        twin_m = (
            level_m - rise_m if abs(rise_m) > TUNING.least_height_m / 4 and not is_buried else None
        )
        return level_m + rise_m, twin_m

    def _verdict(self, fit: Fit, samples: Samples, evidence: Evidence) -> Verdict:
        fixed = replace(fit.explanation, unknowns=0)
        if fixed.cause is Cause.MIRROR:
            return Verdict(fixed, findings.mirrored())
        if fixed.is_shuffle:  # what an earlier window has shown of this order stands
            shown = (one for one in self.held if one.explanation == fixed and one.finding.anchors)
            return next(shown, Verdict(fixed, findings.shuffled(evidence.orders())))
        if fixed.cause is Cause.SWAP:
            return Verdict(fixed, findings.swapped(*fixed.anchors))
        if fixed.cause is Cause.HEIGHT:
            height_m, twin_m = self._near_side(fit.height_m)
            finding = findings.wrong_height(height_m, self._height_m, twin_m)
            return Verdict(replace(fixed, height_m=height_m), finding)
        anchor, shift_m = fixed.anchors[0], fit.shift_m
        place = complex(*self._site.anchor(anchor).position[:2]) + shift_m
        finding = findings.moved(anchor, place.real, place.imag, abs(shift_m))
        for other in self._site.anchors:  # a swap with an anchor that is out of reach
            there = abs(complex(*other.position[:2]) - place) < TUNING.least_moved_m
            if there and other.id not in samples.anchors:
                finding = findings.swapped(anchor, other.id)
        return Verdict(replace(fixed, shift_m=shift_m), finding)

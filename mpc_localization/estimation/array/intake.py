"""Checks a snapshot, and reduces it to the ports and tones that can be used."""

import dataclasses
import logging
from typing import Any

import numpy as np

from mpc_localization.arraytypes import BoolArray, ComplexArray
from mpc_localization.errors import InputError
from mpc_localization.estimation.array.model import Model
from mpc_localization.estimation.array.settings import ArraySettings
from mpc_localization.estimation.array.wavefront import MOST_NODES
from mpc_localization.radio import Aperture, Snapshot, TransferFunction

MAX_SAMPLES = 2**22
_KEPT_MODELS = 4
_AXES = ("rx port", "tx port", "tone")

logger = logging.getLogger(__name__)


class Intake:
    """Keeps the models of the sounders seen lately, and states each reduction once."""

    def __init__(self, settings: ArraySettings) -> None:
        self._settings = settings
        self._models: dict[bytes, Model] = {}
        self._stated: set[str] = set()

    def take(self, snapshot: Snapshot) -> tuple[Model, ComplexArray]:
        """The model for a snapshot, and the part of its response that the model describes."""
        if not isinstance(snapshot, TransferFunction):
            raise InputError("the array estimators take transfer functions, not a chip's CIR")
        aperture, response = snapshot.aperture, np.asarray(snapshot.response)
        aperture.check_shape(response.shape)
        if response.dtype.kind != "c":
            raise InputError(f"response must be complex, not {response.dtype}")
        if response.size > MAX_SAMPLES:
            raise InputError(
                f"a response of shape {response.shape} has over {MAX_SAMPLES:,} values"
            )
        keep = self._usable(response, aperture)
        if not all(mask.all() for mask in keep):
            response = response[np.ix_(*keep)]
        # By content, since a caller may well build an equal aperture for each snapshot.
        named = [(name.encode(), value.tobytes()) for name, value in aperture.to_fields().items()]
        key = b"".join(
            [*(mask.tobytes() for mask in keep), *(part for pair in named for part in pair)]
        )
        if key not in self._models:
            if len(self._models) >= _KEPT_MODELS:
                del self._models[next(iter(self._models))]
            self._models[key] = self._build(_reduced(aperture, keep))
        return self._models[key], response

    def note_count(self, paths: int) -> None:
        """Say once that an answer has reached the limit on paths."""
        if paths >= self._settings.max_array_paths:
            self._state(f"a snapshot has {paths} paths or more; see estimator.max_array_paths")

    def _state(self, reduction: str, details: str = "") -> None:
        if reduction not in self._stated:
            self._stated.add(reduction)
            logger.warning("%s%s", reduction, details)

    def _usable(self, response: ComplexArray, aperture: Aperture) -> list[BoolArray]:
        keep = [np.ones(size, bool) for size in response.shape]
        for axis, end in enumerate(("rx", "tx")):
            if getattr(aperture, f"{end}_positions_m") is None and response.shape[axis] > 1:
                self._state(f"there is no {end}_positions_m, so only the first {end} port is used")
                keep[axis][1:] = False
        if np.isfinite(response.sum()) and response[..., 0].all() and response[0, 0].all():
            return keep
        bad, zero = ~np.isfinite(response), response == 0
        if zero.all():
            return keep
        for others in ((2,), (0, 1)):  # a dead pair, or a blanked tone
            bad |= zero.all(axis=others, keepdims=True)
        while (left := bad[np.ix_(*keep)]).any():
            shares = [left.mean(axis=others) for others in ((1, 2), (0, 2), (0, 1))]
            axis = int(np.argmax([share.max() for share in shares]))
            worst = np.flatnonzero(keep[axis])[shares[axis] == shares[axis].max()]
            keep[axis][worst] = False
            if not keep[axis].any():
                raise InputError("the response is NaN, infinite or zero on too many ports or tones")
            self._state(
                f"{_AXES[axis]}s that hold NaN, infinity or only zeros are left out",
                f" (first: {_AXES[axis]} {worst[0]}, counting from 0)",
            )
        return keep

    def _build(self, aperture: Aperture) -> Model:
        model = Model(aperture, self._settings)
        for name, end in (("rx", model.rx), ("tx", model.tx)):
            for note in end.coverage.notes:
                self._state(f"the {name} array {note}")
            if end.ambiguity.has_grating_lobes:
                self._state(f"the {name} array has grating lobes: deviations span them")
        if model.wanted_nodes > MOST_NODES:
            self._state(
                "the arrays are too large for this bandwidth: expect false paths near strong ones"
            )
        if not model.tones.even:
            self._state(
                "the tones are unevenly spaced: they are used as they are",
                f", for lengths up to {model.tones.window_m:.4g} m",
            )
        return model


def _reduced(aperture: Aperture, keep: list[BoolArray]) -> Aperture:
    changes: dict[str, Any] = {"frequency_hz": aperture.frequency_hz[keep[2]]}
    for end, ports in zip(("rx", "tx"), keep, strict=False):
        for name in (f"{end}_positions_m", f"{end}_times_s", f"{end}_pattern"):
            if (value := getattr(aperture, name)) is not None:
                changes[name] = value.select(ports) if name.endswith("pattern") else value[ports]
    return dataclasses.replace(aperture, **changes)

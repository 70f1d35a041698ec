"""The parameters of the quasi-deterministic model, which are both simulated and fitted."""

from dataclasses import dataclass
from typing import NamedTuple


class Spread(NamedTuple):
    """A parameter's mean and standard deviation along a reflector; NaN where unknown."""

    mean: float
    sigma: float


@dataclass(frozen=True)
class Section:
    """The diffuse rays on one side of the cursor: (3) to (5) of Lai et al. (2019)."""

    k_factor_db: Spread
    decay_ns: Spread
    residual_db: Spread
    rate_per_ns: Spread


@dataclass(frozen=True)
class Material:
    """A reflector in the quasi-deterministic model; a section that is ``None`` has no rays."""

    loss_db: Spread
    azimuth_spread_deg: Spread
    elevation_spread_deg: Spread
    pre: Section | None
    post: Section | None

"""Settings for finding walls in maps and drawings."""

from dataclasses import dataclass

from mpc_localization.settings import Settings, setting


@dataclass(frozen=True)
class WallSettings(Settings):
    """What counts as one straight, reflecting face."""

    prefix = "walls."

    min_length_m: float = setting(0.5, "Shorter faces are left out.", unit="m", low=0.0, high=100.0)
    max_gap_m: float = setting(
        0.3, "Gaps in a face up to this width are closed.", unit="m", low=0.0, high=10.0
    )
    tolerance_cells: float = setting(
        1.5,
        "How far a map's face may stray from its straight line.",
        unit="cells",
        low=0.5,
        high=10,
    )

"""What has been learnt, as figures and as sentences for the user."""

import math
import statistics

from mpc_localization.geometry import Site
from mpc_localization.localization.mixture.hypotheses import ODOMETRY_SCALE, Hypotheses
from mpc_localization.localization.mixture.parameters import Parameters, PerAnchor, Shared
from mpc_localization.localization.mixture.platform import Platform
from mpc_localization.localization.mixture.radio_stage import RadioStage

_NOTABLE_OFFSET_M, _NOTABLE_SCALE, _NOTABLE_YAW_DEG = 0.1, 0.03, 1.0


def describe(
    site: Site,
    hypotheses: Hypotheses,
    parameters: Parameters,
    platform: Platform,
    radio: RadioStage,
) -> tuple[dict[str, float], list[str]]:
    """Named figures, and warnings."""
    values: dict[str, float] = {"hypotheses": len(hypotheses)}
    warnings = platform.warnings()
    warnings += [
        f"anchor {key} repeats itself, and is ignored" for key in sorted(radio.novelty.frozen)
    ]
    if not len(hypotheses):
        return values, warnings

    def estimate(number: int) -> float | None:
        held = parameters.held_slot(number) is not None
        return parameters.value(hypotheses, number) if held else None

    if platform.odometry.heard:
        values["odometry_scale"] = 1 / (1 + float(hypotheses.mean[0, ODOMETRY_SCALE]))
    if estimate(Shared.JITTER) is not None:
        values["clutter_paths"] = radio.channel.clutter.rate
        values["length_scatter_m"] = radio.channel.noise.length_sigma_m
        values["length_jitter_m"] = radio.paths.jitter_m
        values["wall_loss_db"] = radio.channel.levels.wall_loss_db
    if (scale := estimate(Shared.PATH_SCALE)) is not None and abs(scale) > _NOTABLE_SCALE:
        warnings.append(f"the ranging behind the paths is {scale:+.0%} off; allowed for")
    offset_m, scale = estimate(Shared.RANGE_OFFSET), estimate(Shared.RANGE_SCALE)
    if offset_m is not None and scale is not None:
        own = [estimate(parameters.of_anchor(a.id, PerAnchor.RANGE_OFFSET)) for a in site.anchors]
        offset_m += statistics.fmean([value for value in own if value is not None] or [0.0])
        values.update(range_offset_m=offset_m, range_scale=1 + scale)
        values["range_scatter_m"] = radio.ranges.sigma_m
        if abs(offset_m) > _NOTABLE_OFFSET_M or abs(scale) > _NOTABLE_SCALE:
            warnings.append(f"ranges are off by {offset_m:+.2f} m and {scale:+.1%}; allowed for")
    for anchor in site.anchors:
        if (
            offset_m := estimate(parameters.of_anchor(anchor.id, PerAnchor.PATH_OFFSET))
        ) is not None:
            values[f"anchor_{anchor.id}_offset_m"] = offset_m
            if abs(offset_m) > _NOTABLE_OFFSET_M:
                warnings.append(
                    f"anchor {anchor.id}'s lengths are {offset_m:+.2f} m off; allowed for"
                )
        if (yaw := estimate(parameters.of_anchor(anchor.id, PerAnchor.YAW))) is not None:
            yaw_deg = values[f"anchor_{anchor.id}_yaw_error_deg"] = math.degrees(yaw)
            if abs(yaw_deg) > _NOTABLE_YAW_DEG:
                warnings.append(f"anchor {anchor.id} is turned by {yaw_deg:+.1f} deg; allowed for")
    return values, warnings

"""What has been learnt from paths, for the status."""

import math

from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.sensors.interface import Report
from mpc_localization.localization.sensors.paths.channel import Channel
from mpc_localization.localization.sensors.paths.errors import PathErrors
from mpc_localization.localization.sensors.paths.update import PathUpdate

_NOTABLE_OFFSET_M, _NOTABLE_SCALE, _NOTABLE_YAW_DEG = 0.1, 0.03, 1.0  # worth a warning


def report_on(
    hypotheses: Hypotheses, errors: PathErrors, channel: Channel, update: PathUpdate
) -> Report:
    """The channel, and each anchor's calibration with a warning where it is far off."""
    report = Report()
    values, warnings = report.values, report.warnings

    def estimate(number: int) -> float | None:
        is_held = len(hypotheses) and errors.parameters.held_slot(number) is not None
        return errors.parameters.value(hypotheses, number) if is_held else None

    if estimate(errors.jitter) is not None:
        values["lead_over_chance"] = update.control.lead
        values["clutter_paths"] = channel.clutter.rate()
        values["length_scatter_m"] = channel.noise.length_sigma_m
        values["length_jitter_m"] = math.sqrt(channel.noise.jitter_variance)
        values["wall_loss_db"] = channel.levels.wall_loss_db
    scale, shared_m = (estimate(number) or 0.0 for number in errors.ranging)
    scale += estimate(errors.scale) or 0.0
    if abs(scale) > _NOTABLE_SCALE:
        warnings.append(f"the ranging behind the paths is {scale:+.0%} off; allowed for")
    for key in errors.offset:
        if (offset_m := estimate(errors.offset[key])) is not None:
            values[f"anchor_{key}_offset_m"] = offset_m = offset_m + shared_m
            if abs(offset_m) > _NOTABLE_OFFSET_M:
                warnings.append(f"anchor {key}'s lengths are {offset_m:+.2f} m off; allowed for")
        if (yaw := estimate(errors.yaw[key])) is not None:
            yaw_deg = values[f"anchor_{key}_yaw_error_deg"] = math.degrees(yaw)
            if abs(yaw_deg) > _NOTABLE_YAW_DEG:
                warnings.append(f"anchor {key} is turned by {yaw_deg:+.1f} deg; allowed for")
    warnings += errors.places.warnings(hypotheses, channel.noise.length_sigma_m)
    return report

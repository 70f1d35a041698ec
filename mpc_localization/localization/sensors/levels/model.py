"""What the filter assumes of levels along a route. ``models.levels`` has the rest."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False, repr=False)
class LevelFilterModel:
    """A device is one access point with all its BSSIDs."""

    # How long the errors last.
    fading_distance_m: float = 0.7  # of part of the noise: fading, the robot's body
    room_m: float = 11.0  # of the shadowing that comes from walls
    mapped_common_m: float = 2.0  # of common errors under a map, which errs anew between samples
    revisit_memory_m: float = 200.0  # about as far back as levels still bear on the pose

    # What walls add to them.
    local_exponent_per_db: float = 0.18  # a corridor's against a room's, for each dB from walls
    displacement_m_db: float = 0.32  # for each dB of scatter, all levels mimic a place so far off
    harmless_db: float = 3.0  # of scatter, which fading and furniture give without any such shift
    usual_link_medians: float = 0.75  # the length of link that has the learnt shadowing
    wall_growth: float = 1.5  # the power of the length, by which the walls' part of it grows
    long_link_medians: float = 2.0  # a longer link has more shadowing, so it cannot bend the fit
    blur_m: float = 0.4  # levels change over a Fresnel zone, not at the line of a wall

    # Outliers.
    gate_sigmas: float = 2.5
    fade_sigmas: float = 2.8  # readings further down are left out of what is learnt
    step_sigmas: float = 2.5  # of the median innovation, beyond which all levels have stepped
    model_error_db: float = 1.5  # what errors of pose and offsets add to a residual
    misfit_memory_m: float = 15.0  # over which a device's own scatter is learnt
    misfit_limit: float = 3.0  # times the usual variance, beyond which it counts as its own

    # The layout.
    outside_m: float = 2.0  # of travel, for which being outside the site counts once
    centroid_db: float = 9.0  # for a tenfold weight in the centroid of the devices heard
    centroid_spacings: float = 0.3  # its least deviation
    centroid_weight: float = 0.55  # of that fix, for each room driven and metre of displacement

    # A wrong pose.
    jump_db: float = 8.0  # between the levels at two unrelated places
    jump_weight: float = 2.4  # a jump shows in one scan only, where other misfits add up
    most_against: float = 2.5  # the log ratio of one device, so that a few outliers raise no alarm
    least_exponent: float = 1.15  # under a right pose, even in a corridor
    unrelated_log_odds: float = 4.0  # for each scan under the least exponent
    suspicion_scans: float = 4.0  # for which such odds last, so that a search can use them
    most_log_odds: float = 14.0  # about what a tracked pose has in its favour
    rival_margin: float = 8.0  # of log likelihood: a room's shadow alone can give nearly that
    least_rival_margin: float = 2.5  # the same where the pose is suspect already
    alarm_log_odds: float = 0.5  # from which it is
    blind_devices: int = 5  # one scan of so few cannot then beat it, so rivals need not
    blind_log_odds: float = 2.5  # for such rivals, which only the next tens of metres can bear out

    # The probability from which a solution counts in full, and the factor on its mean square
    # distance from the pose that the covariance then covers. Crude odometry has heavy tails.
    cover: tuple[float, float] = (0.03, 0.55)
    crude_cover: tuple[float, float] = (0.11, 1.5)

    # The resolution.
    sharp_m: float = 3.5  # a sharp pose is within this, or what one reading gives if that is more
    vague_sharps: float = 3.0
    linear_share: float = 0.5  # of the distance to the nearest device, for one Gaussian
    height_stretch: float = 2.5  # on its height in that distance, which rounds off the peak
    least_linear_m: float = 1.0


MODEL = LevelFilterModel()

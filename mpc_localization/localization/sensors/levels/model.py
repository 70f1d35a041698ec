"""What is assumed of the levels in any building, before anything has been heard."""

from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site
from mpc_localization.localization.wifi_settings import WifiSettings


@dataclass(frozen=True)
class LevelModel:
    """The priors span a Bluetooth beacon in a hall and a 20 dBm access point among offices."""

    # The mean level.
    level_dbm: float = -42.0  # at 1 m
    level_sigma_db: float = 18.0
    exponent: float = 2.0
    exponent_sigma: float = 0.6
    wall_loss_db: float = 3.0
    wall_loss_sigma_db: float = 2.0
    floor_loss_db: float = 15.0  # through one; through several it grows with their root
    floor_loss_sigma_db: float = 10.0
    clutter_sigma_db_m: float = 0.15  # the loss for each metre, from walls that no plan shows
    least_loss_db_m: float = -0.01  # a corridor guides the wave, but the exponent shows that
    height_stretch: float = 2.5  # shapes what antennas lose or gain above and below
    steep_loss_sigma: float = 1.2  # of its size, as an exponent; the sign depends on the antenna
    band_factor: float = 1.3  # on the offsets of a box's BSSIDs, which may be on other bands
    calibrated_share: float = 0.4  # of all these deviations, left for another card or day

    # The scatter about it. Shadowing and noise are first guesses, and are learnt.
    shadowing_db: float = 4.0  # of a usual building, for methods that cannot learn it
    open_shadowing_db: float = 3.0  # that an open hall has too, and so the first guess
    first_guess_distances: float = 4.0  # of shadowing, to be driven before it counts as less
    pattern_rad: float = 1.5  # seen from a box, over which its antenna's pattern and clutter last
    noise_db: float = 3.0
    fading_distance_m: float = 0.7  # over which part of the noise lasts: fading, the robot's body
    room_m: float = 11.0  # over which the rest of the shadowing lasts, which comes from walls
    local_exponent_per_db: float = 0.18  # a corridor's against a room's, for each dB of that rest
    displacement_m_db: float = 0.32  # for each dB of scatter, all levels mimic a place so far off
    harmless_db: float = 3.0  # of scatter, which fading and furniture give without any such shift
    region_distances: float = 1.0  # of shadowing, over which that and the local exponent last
    mapped_region_m: float = 2.0  # the same under a map, which errs anew between any two samples
    usual_link_medians: float = 0.75  # the length of link that has the learnt shadowing
    wall_growth: float = 1.5  # the power of the length, by which the walls' part of it grows
    long_link_medians: float = 2.0  # a longer link has more shadowing, so it cannot bend the fit
    revisit_memory_m: float = 200.0  # about as far back as levels still bear on the pose
    low_gate_sigmas: float = 2.2  # fades are deep
    high_gate_sigmas: float = 3.5  # and peaks are not
    fade_sigmas: float = 2.8  # readings further down are left out of what is learnt
    step_sigmas: float = 2.5  # of the median innovation, beyond which all levels have stepped
    model_error_db: float = 1.5  # what errors of pose and offsets add to a residual
    misfit_memory_m: float = 15.0  # over which a box's own scatter is learnt
    misfit_limit: float = 3.0  # times the usual variance, beyond which it counts as its own

    # Not being heard.
    sensitivity_sigma_db: float = 7.0  # how soft the card's limit is, over bands and channels
    least_missed_share: float = 0.05  # of scans, for even the loudest

    # The odometry.
    straight_odds: float = 0.25  # of wheels that run straight, over those that veer
    straight_drift_rad_m: float = 0.006  # of those; the wheel model's is of the others
    slipping_odds: float = 0.1  # of wheels that slip, over those that veer
    slip_rad: float = 0.05  # after a metre

    # The pose.
    region_m: float = 2.0  # of travel, for which being outside the site counts once
    blur_m: float = 0.4  # levels change over a Fresnel zone, not at the line of a wall
    centroid_db: float = 9.0  # for a tenfold weight in the centroid of the boxes heard
    centroid_spacings: float = 0.3  # its least deviation
    centroid_weight: float = 0.55  # of that fix, for each room driven and metre of walls' shift
    jump_db: float = 8.0  # between the levels at two unrelated places
    jump_weight: float = 2.4  # a jump shows in one scan only, where other misfits add up
    most_against: float = 2.5  # the log ratio of one box, so that a few outliers raise no alarm
    unrelated_log_odds: float = 4.0  # for each scan under the least exponent
    suspicion_scans: float = 4.0  # for which such odds last, so that a search can use them
    most_log_odds: float = 14.0  # about what a tracked pose has in its favour
    sharp_m: float = 3.5  # a sharp pose is within this, or what one reading gives if that is more
    vague_sharps: float = 3.0
    linear_share: float = 0.5  # of the distance to the nearest box, for one Gaussian
    nearest_m: float = 2.0  # no Gaussian needs to be narrower than for this distance
    linear_shifts: float = 1.0  # or of the displacement, which blurs whatever is finer
    rival_margin: float = 8.0  # of log likelihood: a room's shadow alone can give nearly that
    least_rival_margin: float = 2.5  # the same where the pose is suspect already
    least_exponent: float = 1.15  # under a right pose, even in a corridor


MODEL = LevelModel()


@dataclass(frozen=True, eq=False)
class ChannelPrior:
    """The terms of the mean level with their deviations, for one site."""

    means: FloatArray
    sigmas: FloatArray
    floor_loss_db: float
    floor_loss_sigma_db: float
    offset_sigma_db: float
    shadowing_db: float

    @classmethod
    def of(cls, site: Site, settings: WifiSettings) -> "ChannelPrior":
        """From the site's calibration if it has one, whose model has no further losses."""
        known, share = site.path_loss, 1.0 if site.path_loss is None else MODEL.calibrated_share
        mean = known or MODEL
        sigmas = [MODEL.level_sigma_db, MODEL.exponent_sigma, MODEL.wall_loss_sigma_db]
        return cls(
            np.array([mean.level_dbm, mean.exponent, mean.wall_loss_db, 0.0, 0.0]),
            share * np.array([*sigmas, MODEL.clutter_sigma_db_m, MODEL.steep_loss_sigma]),
            0.0 if known else MODEL.floor_loss_db,  # a calibration puts it into the offsets
            share * MODEL.floor_loss_sigma_db,
            share * settings.offset_sigma_db,
            known.shadowing_db if known else MODEL.open_shadowing_db,
        )

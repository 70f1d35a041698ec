"""How the filter learns and trusts the errors of ranges, whose model is ``models/range_errors``."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False, repr=False)
class RangeTuning:
    """In names, noises are multiples of the learnt noise, and scatters of noise and bias."""

    # The calibration. A size is that of most radios, and a larger error has to prove itself.
    scale_sigma: float = 0.015
    airborne_scale_sigma: float = 0.01  # a larger scale would pass for gentler manoeuvres
    scale_trial_m: float = 15.0  # for which odometry may show a larger one
    scale_per_noise_m: float = 0.08  # a noisy radio is calibrated worse
    offset_noises: float = 4.0  # for the same reason
    widest_offset_m: float = 2.0
    own_offset_m: float = 0.04
    own_delay_m: float = 0.12  # the same for TDoA: what is left of the anchors' synchronisation
    own_offset_biases: float = 0.5  # over a small floor, a bias does not average out
    most_scale: float = 0.1  # limits are what radios really do, so that they swallow no mistake
    most_offset_sigmas: float = 5.0
    scale_step_scatters: float = 3.0  # the least change of a distance that tells of the scale
    one_sided: float = 0.15  # circular variance of bearings, under which no scale shows
    calibration_memory_s: float = 1e5  # they change with the weather
    sizing_m: float = 1.0  # between two looks at those sizes
    sizing_share: float = 0.1  # of the way so far, that is added while no anchor is suspect
    most_sizing_m: float = 10.0

    # White noise.
    first_noise_m: float = 0.3  # until some readings are in
    overtrusted_noise_m: float = 2.0  # beyond which what those taught is forgotten
    noise_readings: float = 200.0  # over which it is learnt
    parked_readings: float = 40.0  # that average it away; any later change is no motion

    # Each link's bias, a Gauss-Markov process along the route.
    usual_bias_m: float = 0.07
    usual_places: float = 3.0  # what that is worth
    bias_places: float = 100.0  # summed over the links, over which its size is learnt
    bias_caution: float = 1.2  # on the variance, as the pose takes up part of any bias
    airborne_caution: float = 1.7  # more, on that and on the doubt, as a free height takes its part
    most_surplus: float = 5.0  # of one place's square, so that a few blocked links teach little
    short_weight: float = 0.2  # of a link that reads short, which no obstacle explains
    growth: float = 1.5  # a positive bias adds its square so often to its own variance
    sound_bias_m: float = 0.4  # beyond this, a precise radio points to a wrong site
    sound_bias_noises: float = 2.0
    # Where links prove to be blocked often, the clear ones read long too. This, times the surplus
    # share of blocked ones, is the mean and the deviation of that further bias.
    grazing_noises: float = 5.0

    # What the published covariance adds.
    pattern_m: float = 0.04  # an error that goes round with the tag's bearing mimics a lever arm
    unseen_scale: float = 0.025  # with the anchors to one side and no odometry, no scale shows
    doubt: float = 1.6  # on the variance, where a large bias shows that sizes are poorly known
    spare_doubt: float = 2.0  # without odometry, over the square of the links beyond two
    unsure_doubt: float = 8.0  # times the share of unsure links, for TDoA: no bound shows them

    # The shares of outliers and of blocked links. A stretch is one link's way in one state.
    most_wild_share: float = 0.1  # so that a wrong pose cannot teach that anything goes
    prior_readings: float = 50.0  # what the priors of outliers are worth
    memory_readings: float = 500.0
    prior_stretches: float = 6.0  # what all kinds of link together are worth to each
    pool_stretches: float = 2.0  # what the model's shares are worth to them
    memory_stretches: float = 50.0
    counting: float = 0.3  # of what a link has not yet added to those, at each reading
    stray_scatters: float = 2.0  # beyond which a reading counts as blocked, whatever its cause
    most_blocked_share: float = 0.7  # so that a clear reading always counts

    # Links that stay off.
    short_discount: float = 0.3  # on each short reading, so that a pose without one gains
    link_distance_m: float = 4.0  # of travel, over which a link's state is drawn anew
    link_time_s: float = 30.0  # the same for a parked robot, as people pass
    excess_slope: float = 0.5  # the change of an excess length for each metre of travel
    excess_jump_share: float = 0.2  # of readings, in which another echo takes over

    # The pose.
    tempering: float = 0.7  # of the likelihood, for what the model misses
    chance_clear_share: float = 0.1  # of links that seem clear from an unrelated pose
    evidence_s: float = 0.5  # in which the links' joint state counts once against the pose
    sharp_scatters: float = 3.0  # a sharp pose is within these
    sharp_per_distance: float = 0.06  # or this share of the distance to the nearest anchor
    vague_sharps: float = 4.0
    jolt_noises: float = 1.5  # the least jump of the pose that shows among the noise
    rival_margin: float = 6.0  # to leave odometry: two blocked links, as any two fit some place
    coasting_margin: float = 3.0  # the same without odometry
    sure_links: float = 2.5  # clear ones that bear out a pose without odometry: two give one
    margin_m: float = 3.0  # about the anchors, in which robots still drive
    beyond_hull: float = 4.0  # times the surplus of blocked links, for each median excess
    fix_scatters: float = 4.0  # by which the ranges alone may put the pose elsewhere

    # Its mirror image in a line of clear anchors.
    mirror_period_s: float = 0.5  # between two looks
    driven_periods: float = 3.0  # the same with odometry, which drifts slowly
    mirror_odds: float = 0.135  # of turning back at the line, over going on
    mirror_variances: float = 4.0  # twice the EKF's, for the odds of having drifted across
    stale_share: float = 0.01  # of the odds, if a wall stands between the two
    least_log_odds: float = -6.0
    mirror_clear_sigmas: float = 1.5  # from the line, beyond which the two no longer merge
    mirror_near_sigmas: float = 10.0  # many, as an EKF there is surer of its side than it may be
    mirror_misfit_scatters: float = 10.0  # of any range, which a few updates still mend


TUNING = RangeTuning()

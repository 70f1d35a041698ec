"""What the search among routes assumes, and how much it spends."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False, repr=False)
class RouteModel:
    """Odds, scores and weights are natural logarithms. A blur is in units of the resolution."""

    # A step takes one snapshot.
    spacing_m: float = 0.23  # its errors last about as long
    first_spacings: float = 0.6  # until the first pause ends, where echoes are that sharp
    parked_share: float = 0.3  # of its worth, without that travel
    most_parked: int = 6  # such steps in a row, since they repeat one another
    most_share: float = 1.8  # after a longer way
    tempering: float = 0.45  # of its score, as furniture and fading last longer still
    trust: float = 0.7  # the same for what it says of the state
    level_trust: float = 0.5  # and of the power and the losses

    # Rays.
    rays: int = 18  # the strongest in each square
    square_m: float = 1 / 3
    walls: int = 15  # whose losses a candidate tells apart
    merging_blur: float = 0.5
    first_blur: float = 0.08
    echo_blur: float = 0.17
    late_blur: float = 0.25  # by which the first path may be read early, on top of
    late_m: float = 0.06
    unhidden: float = 0.85  # the share of direct rays that furniture leaves
    echo_presence: float = 0.65  # times this for each bounce
    scatter_db: float = 4.0
    bounce_sigma_db: float = 4.0
    opaque_db: float = 30.0
    power_db: float = 5.0  # over the loudest path's, which may have come through a wall
    power_sigma_db: float = 10.0
    loss_walk_db2: float = 0.5  # in a step: a wall's loss depends on the angle
    offset_walk_m: float = 0.02  # of a chip's range, after a metre
    false_share: float = 0.03  # of first paths; and of walls, which are gone or are doors
    outdoors: float = 2.0  # against a step with no wall on any side

    # Scores over chance.
    junk: float = -9.0  # the least of any
    excuse: float = -5.0  # the least where a wall may have kept the direct path away
    tracked_excuse: float = -1.0  # the same once there has been a pose
    least_fit: float = -5.0  # of a right route, in the mean
    most_misfit: float = 10.0  # under that, in sum

    # Candidates.
    places: int = 3000  # on a grid
    facings: int = 10
    kept: int = 2700
    depth: float = 12.0  # under the best, beyond which one is dropped
    cell: float = 0.14  # metres and radians, within which they merge
    forgiving: float = 0.08  # of the grace, that each step takes
    forgetting: float = 0.02  # of the weights, later on: mirror images must not drift apart
    variant_odds: float = -7.0
    delay_grace: float = 3.0  # a wide guess at the delay fits worse at first
    known_delay_odds: float = -3.0  # against the delay of a pose that was given or tracked
    lost_odds: float = -5.0  # of newcomers, while there is no pose
    check_odds: float = -6.0  # and against a confirmed one
    check_effort: float = 0.2

    # Poses.
    poses: int = 8  # that the filter is given; the last stands for all the rest
    same_m: float = 0.15  # within which candidates are one pose, plus
    same_blur: float = 0.6
    same_rad: float = 0.5
    plan_sigma_m: float = 0.02  # that no number of snapshots averages out
    confirm_m: float = 0.6  # within which must lie a
    sure_share: float = 0.995
    handed_share: float = 0.8  # of the one pose with which the filter goes on alone
    sharp_m: float = 0.03  # its deviation, plus
    sharp_blur: float = 0.25
    aside_share: float = 0.1  # of a coarser radio's score, in a step
    doubted_support: float = 0.95
    settled_odds: float = -5.0  # of other delays, from which a pose that was found is trusted
    refuted_support: float = 0.05

    slump: float = 0.3  # the share of its usual evidence under which a pose is in trouble
    telling_evidence: float = 8.0  # if that was at least this
    recent_rate: float = 0.4  # at which the two means follow it
    usual_rate: float = 0.03
    rival_odds: float = -1.0

    # The schedule, in steps.
    first_pause: int = 6  # between newcomers
    longest_pause: int = 24
    trial: int = 12  # for newcomers, and for a pose that has ousted another
    quick_start: int = 7  # for each step that a start takes beyond these, a pose is on
    probation: int = 2
    check: int = 40
    longest_check: int = 200
    check_every_m: float = 50.0
    gap_m: float = 3.0  # without a snapshot, over which no candidate is carried


MODEL = RouteModel()

"""The tuned constants of the diagnosis. Evidence is a log likelihood ratio, in nats."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """What sound equipment does, and how much it takes to blame the set-up."""

    # The window
    cell_m: float = 0.3  # ranges within this much travel share their multipath, and are averaged
    cell_s: float = 2.0  # a parked robot still reports this often
    cell_readings: int = 16  # for each anchor; more add nothing to an average
    window_samples: int = 192  # bounds the cost of a fit
    window_m: float = 150.0  # beyond this, drift bends the track too far for the first guesses
    window_bursts: int = 24  # without odometry; each adds two unknowns
    window_anchors: int = 8  # the most heard; pairs to swap grow with the square
    largest_reading: float = 1e7  # 10 km in millimetres; more is a driver's code for no range
    gap_m: float = 10.0  # after this much travel without a range, the track starts anew
    burst_s: float = 2.5  # ranges further apart were not taken at one place

    # Radios that work, as standard deviations of priors
    offset_sigmas: float = 1.6  # times the model's, since a delay of a metre must pass as sound
    anchor_offset_m: float = 0.2  # each unit's own delay
    tape_m: float = 0.04  # of each coordinate of an anchor
    careless_tape_m: float = 0.15  # the same where it can imitate a height
    careless_nats: float = 5.0  # against a site that was measured so

    # Mistakes
    height_m: float = 5.0  # prior deviation of a wrong height
    lift_m: float = 1.0  # of its change over one piece of the window
    lift_knots: int = 8  # such pieces
    moved_m: float = 20.0  # of an anchor's displacement
    least_height_m: float = 0.8  # range bias that varies with power imitates a smaller error
    steady_height_m: float = 0.3  # an estimate that changes by more is followed closely
    level_m: float = (
        1.3  # among anchors within this height, their own errors imitate the other side
    )
    least_moved_m: float = 0.6  # an anchor's own offset, at three deviations, imitates less
    named_moved_m: float = 1.2  # the filter itself names an anchor that was moved by less,
    followed_m: float = 1.6  # and up to this its pose needs no doubting
    congruent_share: float = 0.05  # layouts that agree within this share of their size are alike

    # The fit
    yaw_knots: int = 6  # pieces in which the random walk of the yaw is fitted
    seed_yaws: int = 12  # first guesses lie within 15 degrees
    aside_m: float = 2.0  # by which a track is moved across the anchors, for a further start
    seed_bearings: int = 24  # of a fix, seen from the nearest anchor
    iterations: int = 16  # Gauss-Newton steps at most
    converged_nats: float = 0.5  # it stops when a step gains less
    batch: int = 8  # fits in one call of observe(), which bounds its delay
    layouts_fitted: int = 5  # the swaps or the mirror image whose first guesses are best,
    worse_guess_ratio: float = 2.0  # unless they are so much worse than the site's
    moved_miss_m: float = 0.2  # the mean misfit of some anchor, for which each is tried as moved

    # Shuffled ids
    gross_share: float = 0.07  # of the mean range: the mean misfit that calls for a search
    gross_correlation: float = 0.7  # of its neighbouring residuals, beyond any noise
    first_orders: int = 800  # where a site has more, only the places of the heard ones are tried
    beam: int = 32  # orders that are kept at each step
    guess_batch: int = 128  # in one call of observe()
    shuffles_fitted: int = 8
    orders_named: int = 2
    shuffle_nats: float = 1.5  # Occam's penalty for each wrong id beyond a pair

    # The verdict
    least_places: int = 5  # at fewer, blocked links can imitate anything
    place_sigmas: float = 5.0  # fixes that differ by less may be noise at one place
    inlier_sigmas: float = 3.5
    least_inliers: float = 0.8  # share of the ranges that an explanation must account for
    white_correlation: float = 0.3  # neighbouring residuals of a fit that leaves nothing over
    most_correlation: float = 0.5  # above this an explanation leaves too much over, unless
    clear_nats: float = 1.2  # it gains this on each spare range, as by a third of the residuals
    least_fresh_share: float = 0.1  # errors are independent after ten cells at the latest
    most_fresh_share: float = 0.7  # a short window cannot show that they are white
    unknown_nats: float = 3.0  # Occam's penalty for each further unknown
    finding_nats: float = 20.0  # to name a cause, in two tests
    plain_nats: float = 7.0  # for what no obstacle imitates: shorter ranges, or a clear shuffle
    lift_nats: float = 10.0  # a further penalty, as a lift imitates any error that changes slowly
    certain_nats: float = 30.0  # to name it at once
    settled_places: int = 40  # to name all the wrong layouts that still fit alike
    lead_share: float = 0.25  # of its evidence, by which a cause must lead all others
    promising_nats: float = 4.0  # to test again soon
    tie_nats: float = 4.0  # causes that lie closer cannot be told apart
    clearing_nats: float = 8.0  # to withdraw a finding
    long_proof_spans: float = 2.0  # travel, in spans of the anchors, that outlasts any one echo
    short_proof_spans: float = 0.5  # less will do where the anchor reads short, as no echo does

    # The schedule
    least_samples: int = 16  # four anchors at four places
    least_cells: int = 3  # in which an anchor was heard
    fresh_samples: int = 4  # new ones between two tests,
    fresh_share: float = 0.15  # and their share of the window, unless the filter is in trouble
    young_samples: int = 48  # until a window holds these, each one may bring the first turn
    check_ranges: tuple[int, int] = (8, 32)  # between checks of the set-up as given: least, most
    search_ranges: tuple[int, int] = (16, 1536)  # between searches for another explanation
    heights_samples: int = 48  # between searches for another height alone
    shuffle_ranges: tuple[int, int] = (8, 4096)  # between those for an order of the ids
    renewed_share: float = 0.25  # of the window, before another search can say something new
    odd_calibration_nats: float = 2.0  # offset and scale this unlikely may hide a wrong height
    worse_noise_ratio: float = 1.5  # residuals that grow by this factor end the back-off

    # The unit
    unit_sigma_m: float = 0.3  # a range's error before any calibration,
    unit_sigma_share: float = 0.06  # and the part of it that grows with the range
    unit_heights_m: tuple[float, ...] = (0, 2, 4, 6)  # from the anchor, if antenna.z is off
    unit_doubt: float = 0.05  # prior of each of those
    unit_outside: float = 0.03  # prior of another unit and an antenna outside the site at once
    cluster_m2: float = 2.0  # anchors within this area are meant for a tag outside them
    unit_margin_m: float = 1.0  # around the site, that counts as inside
    unit_reach_m: float = 500.0  # few radios reach further
    unit_place_share: float = 0.2  # ranges that change by this share come from another place
    unit_places: int = 8  # remembered
    unit_nats: float = 4.5  # one place must do, and four anchors give feet about 6
    unit_first_bursts: int = 12  # all are tested
    unit_ranges: int = 256  # between later tests, as units seldom change


TUNING = Tuning()

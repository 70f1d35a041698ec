"""What is assumed of a platform's motion, with and without odometry."""

from dataclasses import dataclass

EXACT = 1e-6  # a deviation that stands for none


@dataclass(frozen=True)
class WheelModel:
    """The defaults are those of encoders; a hypothesis raises the random errors as it needs."""

    share: float = 0.6  # of robots
    scale_sigma: float = 0.03  # of distances: wheels of the wrong size
    turn_scale_sigma: float = 0.01  # of turns: the wrong track
    drift_sigma_rad_m: float = 0.02  # wheels of unequal size
    drift_sigma_rad_s: float = 0.0005  # a gyroscope's bias
    memory_m: float = 3000.0  # over which those change
    slip_along_m: float = 0.01  # after a metre
    slip_across_m: float = 0.005  # after a metre
    slip_in_turn_m: float = 0.008  # after a radian
    turn_in_travel_rad: float = 0.01  # after a metre
    turn_in_turn_rad: float = 0.012  # after a radian
    creep: float = 0.001  # m and rad after a second of motion
    acceleration_m_s2: float = 1.0  # since the last odometry
    acceleration_rad_s2: float = 2.0
    least_change_m_s: float = 0.1  # between slow odometry's stamps, however steady it has been
    least_change_rad_s: float = 0.1
    most_stray_rad: float = 0.45  # the next odometry mends it, so the yaw must not pass for unknown
    blind_run_m: float = 0.15  # that a robot of unknown yaw has gone straight before a step
    unchecked_run_m: float = 1.5  # the same under a coarse radio, where the yaw stays unknown
    sound_noise: float = 100.0  # times those variances, beyond which something is wrong
    typical_noise: float = 1.8  # times those variances, where no sensor can tell

    def error_sigmas(self) -> tuple[float, float, float, float]:
        """Of the odometry's four systematic errors in the state."""
        drifts = self.drift_sigma_rad_m, self.drift_sigma_rad_s
        return self.scale_sigma, self.turn_scale_sigma, *drifts

    def row(self) -> list[float]:
        """For ``motion.drive``: the variances of those, then of the slips; and the memory."""
        slips = self.slip_along_m, self.slip_across_m, self.slip_in_turn_m
        sigmas = *self.error_sigmas(), *slips, self.turn_in_travel_rad, self.turn_in_turn_rad
        return [*(sigma**2 for sigma in sigmas), self.memory_m]


@dataclass(frozen=True)
class CoastingModel:
    """Each is what a second adds to a rate, at the least; a hypothesis raises them as it needs."""

    acceleration_m_s: float = 0.08
    braking_m_s: float = 0.5  # more at 1 rad/s, as people slow down in a sharp turn
    sidestep_m_s: float = 0.03  # a walker's speed sideways
    sidestep_s: float = 1.0  # and how long that lasts
    free_turning_rad_s: float = 0.05
    walker_turning_rad_s: float = 0.25
    sensed_turning_rad_s: float = 0.6  # a heading sensor follows any turn
    turn_s: float = 3.0  # how long a turn lasts
    wander_m: float = 1.0  # after a second: walking pace, held for a few seconds at a time
    wander_rad: float = 0.5


@dataclass(frozen=True)
class GradingModel:
    """How often a grade of odometry that was ruled out is tried again."""

    retrial_m: float = 5.0
    retrial_odds: float = 0.02
    least_share: float = 0.4  # of its prior, that a crude grade keeps under a coarse radio
    revival_m: float = 5.0  # over which it returns to that
    commanded_odds: float = 200.0  # for the crudest, if the odometry looks like motor commands


WHEELS, COASTING, GRADING = WheelModel(), CoastingModel(), GradingModel()
# Wheels that run straight; usual ones; wheels that skid, or a walker's steps; motor commands.
GRADES = (
    WheelModel(share=0.2, drift_sigma_rad_m=0.006),
    WHEELS,
    WheelModel(0.06, 0.06, 0.02, 0.04, 0.003, 30.0, 0.03, 0.012, 0.015, 0.045, 0.05),
    WheelModel(0.01, 0.15, 0.15, 0.08, 0.015, 10.0, 0.1, 0.08, 0.03, 0.12, 0.25),
)
USUAL_GRADE = GRADES.index(WHEELS)
# What a batch fit starts from, since it has no rivals to raise the noise where the wheels slip.
ROUGH_WHEELS = WheelModel(
    turn_scale_sigma=0.05,
    drift_sigma_rad_m=0.03,
    drift_sigma_rad_s=0.003,
    slip_along_m=0.02,
    slip_across_m=0.012,
    turn_in_travel_rad=0.02,
    turn_in_turn_rad=0.04,
)

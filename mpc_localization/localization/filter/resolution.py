"""The scale at which a sensor sees the pose."""

from dataclasses import dataclass


@dataclass
class Resolution:
    """Deviations of position that mean something for one sensor, here and now.

    They run from decimetres for echoes to many metres for levels, so the filter's own thresholds
    are multiples of them.

    Attributes:
        sharp_m: up to this, the pose is as good as the sensor should make it.
        vague_m: beyond this, the pose has to be found anew.
        linear_m: up to this, one Gaussian can stand for the posterior.
        jolt_m: about the least jump of the position that it can notice.
        trial_updates: how many updates that takes.
        is_coarse: whether the sensor is too blunt to notice a slip or a swerve.
        doubt: the factor on the published covariance, for the doubt about the errors' sizes.
        unseen_m: what it adds to that for errors that pass for a true motion.
    """

    sharp_m: float = 0.4
    vague_m: float = 0.8
    linear_m: float = 0.7
    jolt_m: float = 0.01
    trial_updates: float = 2.8
    is_coarse: bool = False
    doubt: float = 1.0
    unseen_m: float = 0.0

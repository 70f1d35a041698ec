"""Where the motion lies in the state. The sensors' ``Parameters`` follow it."""

import math

# The base's pose, its velocity and the odometry's systematic errors. While a sensor has its turn,
# X and Y are those of its antenna: see ``Mounting``.
X, Y, YAW, V1, V2, YAW_RATE, ODOMETRY_SCALE, TURN_SCALE, DRIFT_PER_M, DRIFT_PER_S = range(10)
MOTION_SIZE = 10

UNKNOWN_YAW_VARIANCE = math.pi**2 / 3  # of a uniform angle
KNOWN_YAW_VARIANCE = 0.7**2  # beyond this, the yaw cannot be linearised

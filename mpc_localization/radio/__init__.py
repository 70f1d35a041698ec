"""Snapshots, paths, arrays and the signal model."""

from mpc_localization.radio.antenna_array import AntennaArray
from mpc_localization.radio.aperture import Aperture
from mpc_localization.radio.background import Background
from mpc_localization.radio.constants import SPEED_OF_LIGHT
from mpc_localization.radio.eadf import Eadf
from mpc_localization.radio.elements import Beams, Element
from mpc_localization.radio.paths import NO_TRACK, Paths
from mpc_localization.radio.readings import Range, RssiScan, Tdoa
from mpc_localization.radio.signal_model import response_of
from mpc_localization.radio.snapshots import ImpulseResponse, Snapshot, TransferFunction

__all__ = [
    "NO_TRACK",
    "SPEED_OF_LIGHT",
    "AntennaArray",
    "Aperture",
    "Background",
    "Beams",
    "Eadf",
    "Element",
    "ImpulseResponse",
    "Paths",
    "Range",
    "RssiScan",
    "Snapshot",
    "Tdoa",
    "TransferFunction",
    "response_of",
]

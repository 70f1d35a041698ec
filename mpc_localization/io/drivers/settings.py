"""The settings of the radio bridge, and of reading a radio's log."""

from dataclasses import dataclass

from mpc_localization.settings import Settings, setting

__all__ = ["RadioSettings"]


@dataclass(frozen=True)
class RadioSettings(Settings):
    """Where the radio is, and what speaks its language."""

    prefix = "radio."
    port: str = setting("/dev/ttyACM0", "The radio's serial port, or a log file to play.")
    baud: int = setting(
        0, "Speed of the serial port; 0 tries the usual ones in turn.", unit="bit/s", low=0
    )
    driver: str = setting(
        "auto",
        "auto, dwm1001, qorvo, mauwb, linktrack, trek1000, arduino, decawave, or module:Class.",
    )
    start_command: str = setting("", "A line to send while the radio reports nothing.")
    tag: int = setting(
        -1, "The tag to follow on a port that reports several; -1 is the first.", low=-1
    )
    angles: str = setting(
        "unchecked",
        "Which way the radio's angle of arrival counts from above; unchecked ones move no pose.",
        choices=("unchecked", "counterclockwise", "clockwise", "off"),
    )
    frame_id: str = setting("antenna", "The frame of the radio's antenna; each tag needs its own.")
    ranges_only: bool = setting(False, "Publish ranges alone, with no impulse response or angle.")
    log_rate_hz: float = setting(
        0.0,
        "Rounds a second in a log without a clock; 0 takes the firmware's.",
        unit="Hz",
        low=0,
        high=10_000,
    )
    log_speed: float = setting(1.0, "How fast a log is played.", low=0.01, high=1000)

"""The settings of the radio bridge."""

from dataclasses import dataclass

from mpc_localization.settings import Settings, setting


@dataclass(frozen=True)
class RadioSettings(Settings):
    """Where the radio is, and what speaks its language."""

    prefix = "radio."
    port: str = setting("/dev/ttyACM0", "The radio's serial port, or a log file to play.")
    baud: int = setting(921600, "Speed of the serial port.", unit="bit/s", low=50)
    driver: str = setting("decawave", "decawave, or your own driver as package.module:Class.")
    frame_id: str = setting("antenna", "The frame of the radio's antenna.")
    ranges_only: bool = setting(False, "Publish each impulse response's range in its place.")
    log_speed: float = setting(1.0, "How fast a log is played.", low=0.01, high=1000)

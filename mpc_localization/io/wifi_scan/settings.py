"""Settings of the Wi-Fi scanner."""

import re
from dataclasses import dataclass

from mpc_localization.errors import SettingError
from mpc_localization.settings import Settings, setting


@dataclass(frozen=True)
class ScannerSettings(Settings):
    """Which card is scanned, with what, and how often."""

    prefix = "scanner."

    tool: str = setting(
        "auto",
        "The program; auto takes iw, or nmcli where iw is missing or may not scan.",
        choices=("auto", "iw", "nmcli"),
    )
    interface: str = setting("", "The wireless interface; empty takes the first.")
    frequencies_mhz: str = setting(
        "", "For iw: only these channels, such as '2412,2437,2462', which is much quicker."
    )
    frame_id: str = setting("antenna", "The frame of the card's antenna.")
    period_s: float = setting(1.0, "Least time from scan to scan.", unit="s", low=0.05, high=3600)
    timeout_s: float = setting(20.0, "When a scan is given up.", unit="s", low=0.1, high=600)
    max_age_s: float = setting(8.0, "Older entries are stale.", unit="s", low=0.1, high=30)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"(\w[\w.@-]{0,14})?", self.interface):
            raise SettingError(f"scanner.interface: {self.interface!r} is not an interface's name")
        if not all(re.fullmatch("[0-9]{3,5}", word) for word in self.frequencies()):
            raise SettingError(
                f"scanner.frequencies_mhz must list whole megahertz, such as '2412,2437', "
                f"not {self.frequencies_mhz!r}"
            )

    def frequencies(self) -> list[str]:
        """The channels' frequencies, as words for ``iw``."""
        return self.frequencies_mhz.replace(",", " ").split()

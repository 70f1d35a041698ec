"""What is assumed of the channel before anything has been heard."""

from dataclasses import dataclass

from mpc_localization.geometry import Site
from mpc_localization.localization.wifi.settings import WifiSettings


@dataclass(frozen=True)
class ChannelPrior:
    """The defaults span a Bluetooth beacon in a hall and a 20 dBm access point among offices."""

    level_dbm: float = -42.0
    level_sigma_db: float = 18.0
    exponent: float = 2.0
    exponent_sigma: float = 0.6
    wall_loss_db: float = 3.0
    wall_loss_sigma_db: float = 2.0
    offset_sigma_db: float = 3.0
    shadowing_db: float = 4.0
    noise_db: float = 3.0

    @classmethod
    def of(cls, site: Site, settings: WifiSettings) -> "ChannelPrior":
        """The site's calibration where it has one, with room for another card or day."""
        if site.path_loss is None:
            return cls(offset_sigma_db=settings.offset_sigma_db)
        return cls(
            level_dbm=site.path_loss.level_dbm,
            level_sigma_db=6.0,
            exponent=site.path_loss.exponent,
            exponent_sigma=0.2,
            wall_loss_db=site.path_loss.wall_loss_db,
            wall_loss_sigma_db=1.5,
            offset_sigma_db=settings.offset_sigma_db / 2,
            shadowing_db=site.path_loss.shadowing_db,
        )

"""The site in use, put together from a file or the ``site`` topic, and from the map."""

import dataclasses

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Site
from mpc_localization.io.messages.common import Message, frame_name
from mpc_localization.io.wall_settings import WallSettings
from mpc_localization.ros.settings import LocalizerNodeSettings


class SiteSources:
    """Holds what has come from each source. Walls are extracted once for each new map."""

    def __init__(self) -> None:
        self.from_topic: Site | None = None
        self._map: Message = None
        self.configure(LocalizerNodeSettings(), WallSettings(), None)

    def configure(
        self, settings: LocalizerNodeSettings, walls: WallSettings, from_file: Site | None
    ) -> None:
        """Choose the sources."""
        self._settings, self._wall_settings, self._from_file = settings, walls, from_file
        self._map_walls: FloatArray | None = None

    def take_map(self, message: Message) -> bool:
        """Keep an ``OccupancyGrid``, and say whether it changes the site."""
        old, self._map = self._map, message
        if old is not None and old.data == message.data and _placing(old) == _placing(message):
            return False
        self._map_walls = None
        return self._wants_map()

    def site(self) -> Site | None:
        """The site as it stands; an ``InputError`` drops a map that cannot be used."""
        site = self._from_file or self.from_topic
        if site is None or self._map is None or not self._wants_map():
            return site
        if self._map_walls is None:
            message, self._map = self._map, None
            self._map_walls, self._map = self._extract(message), message
        return dataclasses.replace(site, walls=self._map_walls, wall_sigma_m=None)

    def lacks_map(self) -> bool:
        """Whether the user asked for the map's walls, and there is no map yet."""
        return self._settings.wall_source == "map" and self._map is None

    def _wants_map(self) -> bool:
        site, source = self._from_file or self.from_topic, self._settings.wall_source
        return source == "map" or (source == "auto" and site is not None and not len(site.walls))

    def _extract(self, message: Message) -> FloatArray:
        from mpc_localization.io.maps import walls_from_grid

        frame, wanted = frame_name(message.header.frame_id), self._settings.frames.global_frame_id
        if frame not in ("", wanted):
            raise InputError(f"the map is in the frame {frame[:80]!r}, not in {wanted!r}")
        return walls_from_grid(message, self._wall_settings)


def _placing(message: Message) -> tuple[object, ...]:
    info = message.info
    return message.header.frame_id, info.resolution, info.width, info.origin

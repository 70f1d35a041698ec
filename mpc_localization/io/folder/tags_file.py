"""``tags.csv``: where each tag sits on the base. With ``time_s``, a tag may move, as on a mast."""

import logging
from pathlib import Path

from mpc_localization.errors import InputError
from mpc_localization.io.folder.csv_mapping import ColumnMapping
from mpc_localization.io.folder.csv_table import Table, read_table
from mpc_localization.io.kinds import RANGES
from mpc_localization.io.tags import TagPlaces, listed, tag_name

log = logging.getLogger(__name__)

TAGS_FILE = "tags.csv"
_TAGS = RANGES._replace(
    file=TAGS_FILE, anchors=(), required=("tag", "x_m", "y_m", "z_m"), optional=("time_s",)
)
_LONGEST_ARM_M = 50.0


def places_for(table: Table) -> tuple[Table, TagPlaces | None]:
    """The table without the tags that the file beside it leaves out, and the others' places."""
    source, heard = Path(table.source), table.labels.tags or [""]
    file = next((each for each in source.parent.iterdir() if each.name.lower() == TAGS_FILE), None)
    if file is None or not len(table.rows):
        if len(heard) > 1:
            raise InputError.at(
                source,
                None,
                f"it holds the tags {listed(heard)}: say where they sit on the robot in "
                f"{TAGS_FILE} beside it (tag, x_m, y_m, z_m), or list there the one to use",
            )
        return table, None
    places, known = TagPlaces(), read_places(file).samples
    if heard == [""] and len(known) == 1:
        known = {"": known.popitem()[1]}
    places.samples = {tag: known[tag.casefold()] for tag in heard if tag.casefold() in known}
    if not places.samples:
        own = f"the tags {listed(heard)}" if any(heard) else "no column 'tag'"
        raise InputError.at(
            source, None, f"it has {own}, but {file.name} lists {listed(known) or 'none'}"
        )
    if unknown := set(heard) - set(places.samples):
        log.warning("%s: %s does not list %s; left out", source, file.name, listed(unknown))
        table = table._replace(rows=table.labels.of_tags(table.rows, places.samples))
    return table, places


def read_places(file: Path) -> TagPlaces:
    """The names are in lower case."""
    table, places = read_table(file, [_TAGS], None, ColumnMapping()), TagPlaces()
    for row in table.rows.rows():
        cells = dict(zip(table.places, row, strict=True))
        tag, time_s = table.labels.tags[int(cells["tag"])].casefold(), cells.get("time_s", 0.0)
        arm = cells["x_m"], cells["y_m"], cells["z_m"]
        if (longest := max(map(abs, arm))) > _LONGEST_ARM_M:
            cause = f"a tag sits {longest:g} m from the base; for millimetres, write x_mm and so on"
            raise InputError.at(file, None, cause)
        places.add(tag, time_s if time_s == time_s else 0.0, arm)
        if places.samples[tag][-1][1] != arm:
            raise InputError.at(file, None, f"the tag {tag!r} is listed twice, at two places")
    return places


def write_places(places: TagPlaces, path: Path) -> None:
    """With stamps only if some tag moves."""
    has_time = any(map(places.moves, places.samples))
    with path.open("w", encoding="utf-8") as file:
        file.write(",".join(_TAGS.required + _TAGS.optional * has_time) + "\n")
        for tag, samples in sorted(places.samples.items()):
            for time_s, arm in samples if has_time else samples[:1]:
                numbers = map(repr, map(float, [*arm, *[time_s] * has_time]))
                file.write(",".join([tag_name(tag), *numbers]) + "\n")

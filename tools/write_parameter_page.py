"""Write docs/parameters.md from the declarations of the settings."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from mpc_localization.cli.catalogue import all_declarations
from mpc_localization.io.atomic import atomic_path
from mpc_localization.settings import Declaration
from mpc_localization.sim import ScenarioSettings

PAGE = Path(__file__).resolve().parents[1] / "docs" / "parameters.md"

OPENING = """\
# Parameters

`make docs` writes this page from the declarations in the code.

The nodes and the commands take the same names. Pass a ROS 2 parameter file as `params_file:=` or
`--params`, and override one value with `-p antenna.z:=1.3`. In Python, use
`LocalizerSettings.from_values({"antenna.z": 1.3})`. Most users need only `antenna.z` and, for an
antenna worn on a body, `field_of_view_deg`.
"""
SCENARIO_OPENING = """\
## Scenario values

These go in a [scenario file](simulation.md), or after `simulate -p`.
"""


def _row(entry: Declaration) -> str:
    default = f"{entry.default:g}" if entry.kind is float else str(entry.default)
    default = default.lower() if entry.kind is bool else default
    cells = (
        f"`{entry.name}`",
        f"{default} {entry.unit}".strip(),
        entry.range_text(),
        entry.description,
    )
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _section(entry: Declaration) -> str:
    return entry.name.partition(".")[0] if "." in entry.name else ""


def _tables(declarations: Sequence[Declaration], heading: str) -> list[str]:
    return [
        f"{heading} {section or 'General'}\n\n| name | default | allowed | meaning |\n"
        + "| --- | --- | --- | --- |\n"
        + "".join(f"{_row(entry)}\n" for entry in entries)
        for section, entries in itertools.groupby(sorted(declarations, key=_section), _section)
    ]


def page() -> str:
    scenario = _tables(ScenarioSettings.declarations(), "###")
    return "\n".join([OPENING, *_tables(all_declarations(), "##"), SCENARIO_OPENING, *scenario])


if __name__ == "__main__":
    with atomic_path(PAGE) as scratch:
        scratch.write_text(page())

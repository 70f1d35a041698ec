"""The table that opens the page. It is read from the page's own sections, so it never differs."""

import re

from benchmarks.harness import table

_ECHOES = {"2ghz": "ray-traced echoes, 2 GHz", "chip": "ray-traced echoes, chip"}
_TIMED = {
    "measured ranges": "plaza1",
    "ray-traced echoes, chip": "traced-office-three-anchors/chip",
    "simulated echoes": "sim-body-2ghz",
}


def _rows(page: str, section: str) -> list[dict[str, str]]:
    """Of a section's first table of recordings, by its header."""
    found = re.search(rf"<!-- {section} -->.*?^(\| recording \|.*?)\n\n", page, re.S | re.M)
    lines = found[1].splitlines() if found else ["", ""]
    header, _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(header, row, strict=True)) for row in rows]


def _span(rows: list[dict[str, str]], column: str) -> str:
    values = sorted(float(row[column].rstrip("%")) for row in rows)
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (values[0], values[-1])))


def of_page(page: str) -> str:
    kinds: dict[str, list[dict[str, str]]] = {}
    for row in _rows(page, "scoreboard"):
        if row["data"] == "ray-traced echoes":
            row["data"] = _ECHOES.get(row["recording"].rpartition("/")[2], "")
        if row["data"]:
            kinds.setdefault(row["data"], []).append(row)
    speeds = {row["recording"]: row.get("times real time") for row in _rows(page, "speed_locate")}
    figures = ("90% (m)", "ratio", "inside")
    lines = [
        [
            f"{kind} ({len(rows)})",
            *(_span(rows, figure) for figure in figures),
            max(float(row["misled"].rstrip("%")) for row in rows),
            speeds.get(_TIMED.get(kind, ""), ""),
        ]
        for kind, rows in kinds.items()
    ]
    header = ["recordings", "90% of errors under (m)", "over a textbook filter's"]
    honesty = ["truth in the 95% ellipse (%)", "most misled (%)"]
    return table([*header, *honesty, "`locate`, times real time"], lines)

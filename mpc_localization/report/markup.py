"""HTML in which text stays text: whatever is not ``Html`` is escaped."""

import base64
import html
import io
from collections.abc import Iterable, Sequence

from matplotlib.figure import Figure

DPI = 110
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #22262b; max-width: 1150px; margin: 2em auto;
       padding: 0 1em; background: #fff; }
h1 { font-size: 1.7em; overflow-wrap: anywhere; }
h2 { margin-top: 1.8em; border-bottom: 1px solid #d9dde2; }
p { max-width: 52em; }
img { max-width: 100%; height: auto; }
.wide { overflow-x: auto; margin: 1em 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25em .7em; text-align: right; border-bottom: 1px solid #e6e9ed; }
td { white-space: nowrap; }
th { vertical-align: bottom; background: #f3f5f7; }
th:first-child, td:first-child { text-align: left; }
summary { cursor: pointer; font-weight: 600; padding: .3em 0; }
.note { background: #fff6e0; border-left: 4px solid #edae49; padding: .4em .8em; }
"""


class Html(str):
    """Text that is markup already."""


def join(parts: Iterable[str]) -> Html:
    """The parts one after another."""
    return Html("".join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def element(name: str, *content: str, **attributes: str) -> Html:
    """An element; an attribute's name may end in ``_``, as ``class_`` must."""
    return Html(f"{_opening(name, attributes)}{join(content)}</{name}>\n")


def _opening(name: str, attributes: dict[str, str]) -> str:
    pairs = "".join(f' {key.rstrip("_")}="{html.escape(text)}"' for key, text in attributes.items())
    return f"<{name}{pairs}>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    """A table that scrolls sideways on a narrow screen."""
    head = element("tr", *(element("th", cell) for cell in header))
    body = (element("tr", *(element("td", cell) for cell in row)) for row in rows)
    return element("div", element("table", head, *body), class_="wide")


def picture(figure: Figure, description: str) -> Html:
    """A figure, embedded as a PNG."""
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=DPI)
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return Html(_opening("img", {"src": source, "alt": description}))


def document(title: str, body: Iterable[str]) -> str:
    """A whole page, which may load nothing from outside itself."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = element(
        "head",
        Html('<meta charset="utf-8">\n'),
        Html('<meta name="viewport" content="width=device-width, initial-scale=1">\n'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'),
        element("title", title),
        element("style", Html(_STYLE)),
    )
    page = element("html", head, element("body", element("h1", title), *body), lang="en")
    return f"<!doctype html>\n{page}"

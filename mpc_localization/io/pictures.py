"""Saving figures."""

from pathlib import Path
from typing import TYPE_CHECKING

from mpc_localization.errors import InputError
from mpc_localization.io.atomic import atomic_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def picture_path(name: str | Path) -> Path:
    """Check a picture's name, which is best done before the work that fills it."""
    if Path(name).suffix.lower() not in SUFFIXES:
        raise InputError.at(name, None, f"a picture's name must end in {', '.join(SUFFIXES)}")
    return Path(name)


def save_figure(figure: "Figure", path: str | Path, dpi: int = 110) -> None:
    """Write a figure in the format that the name tells."""
    with atomic_path(picture_path(path)) as scratch:
        figure.savefig(scratch, dpi=dpi, bbox_inches="tight")

"""A site with materials, as first written. It must open whole for ever: never rewrite it."""

from pathlib import Path

from mpc_localization import io
from mpc_localization.geometry import WallMaterial
from mpc_localization.io.site_file import site_text

STORED = Path(__file__).parent / "v2" / "site.yaml"


def test_the_site():
    site = io.read_site(STORED)
    assert site.wall_materials == (
        WallMaterial((4.5, 0), 7.5, 0, 0.12),
        WallMaterial((9, 2), reflection_loss_db=9),
    )
    assert site.stated("reflection_loss_db") == {0: 0, 1: 9}
    assert site_text(site).splitlines()[1:] == STORED.read_text().splitlines()[1:]

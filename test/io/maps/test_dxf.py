import pytest

from mpc_localization.cli.main import main
from mpc_localization.errors import InputError
from mpc_localization.io import read_site
from mpc_localization.io.maps.dxf import read_dxf_walls
from mpc_localization.io.wall_settings import WallSettings

ezdxf = pytest.importorskip("ezdxf")

MILLIMETRES, METRES = 4, 6
ROOM = [(0, 0, 6, 0), (0, 0, 0, 4), (0, 4, 6, 4), (6, 0, 6, 4)]


@pytest.fixture
def drawing():
    drawing = ezdxf.new(units=MILLIMETRES)
    space = drawing.modelspace()
    space.add_lwpolyline(
        [(0, 0), (2000, 0), (6000, 0), (6000, 4000), (0, 4000)],
        close=True,
        dxfattribs={"layer": "A-WALL"},
    )
    space.add_line((6000, 0), (1000, 0), dxfattribs={"layer": "A-WALL"})
    space.add_line((1000, 1000), (3000, 1000), dxfattribs={"layer": "Desks"})
    space.add_text("Office")
    return drawing


@pytest.fixture
def read(tmp_path):
    def read_drawing(drawing, **options):
        drawing.saveas(tmp_path / "plan.dxf")
        return plain(read_dxf_walls(tmp_path / "plan.dxf", WallSettings(), **options)[0])

    return read_drawing


def plain(walls):
    return {sum(sorted([tuple(wall[:2]), tuple(wall[2:])]), ()) for wall in walls.round(3).tolist()}


def test_wall_layers_are_taken_in_metres_with_one_line_a_face(read, drawing):
    assert read(drawing) == set(ROOM)
    assert read(drawing, layers=["desk*"]) == {(1, 1, 3, 1)}
    with pytest.raises(InputError, match="did you mean 'a-wall'"):
        read(drawing, layers=["A-WAL"])


def test_blocks_are_placed_and_take_the_layer_of_their_reference(read, drawing):
    drawing.blocks.new("panel").add_line((0, 0), (500, 0))
    placing = {"layer": "A-WALL", "rotation": 90, "xscale": 2, "yscale": 2}
    drawing.modelspace().add_blockref("panel", (3000, 2000), dxfattribs=placing)
    assert read(drawing) == {*ROOM, (3, 2, 3, 3)}


def test_with_no_wall_layer_all_shown_layers_are_taken(read, drawing):
    drawing.layers.add("A-WALL").off()
    assert read(drawing) == {(1, 1, 3, 1)}


@pytest.mark.parametrize(
    ("units", "message"), [(0, "does not state its unit"), (METRES, "6000 m across")]
)
def test_a_missing_or_wrong_unit_is_asked_for(read, drawing, units, message):
    drawing.units = units
    with pytest.raises(InputError, match=f"{message}.*--units"):
        read(drawing)
    assert read(drawing, units="mm") == set(ROOM)


def test_blocks_that_expand_without_end_are_refused(read, drawing):
    block = drawing.blocks.new("cell")
    block.add_line((0, 0), (1, 0))
    drawing.modelspace().add_blockref("cell", (0, 0)).grid((9000, 9000), (1, 1))
    with pytest.raises(InputError, match="over 500,000 entities"):
        read(drawing)
    block.add_blockref("cell", (0, 0))
    with pytest.raises(InputError, match="hold themselves"):
        read(drawing)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_cut_off_drawing_is_named_as_such(tmp_path, drawing, share):
    drawing.saveas(file := tmp_path / "plan.dxf")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    with pytest.raises(InputError, match="not a whole DXF file"):
        read_dxf_walls(file, WallSettings())


def test_the_command_places_a_drawing_in_the_map_frame(tmp_path, drawing):
    drawing.saveas(tmp_path / "plan.DXF")
    arguments = [
        "--layer",
        "Desks",
        "--origin",
        "10",
        "0",
        "1.5707963",
        "-o",
        str(tmp_path / "site.yaml"),
    ]
    assert main(["walls", str(tmp_path / "plan.DXF"), *arguments]) == 0
    assert plain(read_site(tmp_path / "site.yaml").walls) == {(9, 1, 9, 3)}

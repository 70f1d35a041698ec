from dataclasses import dataclass

import pytest

from mpc_localization.errors import InputError
from mpc_localization.geometry import Anchor, Site
from mpc_localization.geometry.anchor_ids import hex_id
from mpc_localization.io import kinds
from mpc_localization.io.folder import csv_header, csv_reader
from mpc_localization.io.folder.csv_writer import write_csv
from mpc_localization.recording import STREAM_TYPES


@dataclass(frozen=True)
class Difference:
    time_s: float
    anchor: int
    reference: int
    difference_m: float


@pytest.fixture
def kind(monkeypatch):
    """A new kind, declared as the table says."""
    monkeypatch.setitem(STREAM_TYPES, "differences", (Difference,))
    kind = kinds.plain_kind("differences")
    for module in csv_header, csv_reader:
        monkeypatch.setattr(module, "CSV_KINDS", (*kinds.CSV_KINDS, kind))
    return kind


def test_each_stream_has_one_row():
    assert sorted(kind.stream for kind in kinds.KINDS) == sorted(STREAM_TYPES)


def test_a_plain_kind_is_read_with_all_its_ids_matched_and_written_back(kind, tmp_path):
    site = Site(anchors=[Anchor(hex_id(name), (0, 0, 0)) for name in ("0CA8", "1151")])
    (file := tmp_path / "a.csv").write_text("time_s,reference,anchor,difference_cm\n1,1151,0CA8,50")
    stream, items = csv_reader.read_csv(file, site)
    assert (stream, list(items)) == ("differences", [Difference(1.0, 0x0CA8, 0x1151, 0.5)])
    write_csv(kind, items, file)
    assert file.read_text() == "time_s,anchor,reference,difference_m\n1.0,0x0CA8,0x1151,0.5\n"


def test_a_plain_kind_travels_as_a_cloud(kind):
    pytest.importorskip("rosbags")
    from mpc_localization.io.bags.library import bag_message

    item = Difference(1.5, 7, 2**40, -0.25)
    assert kind.unpack(kind.pack(item, make=bag_message)) == item
    with pytest.raises(InputError, match="difference_m is not finite"):
        kind.unpack(kind.pack(Difference(1.5, 7, 8, float("nan")), make=bag_message))

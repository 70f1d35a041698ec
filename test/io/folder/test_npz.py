import io
import zipfile

import numpy as np
import pytest
from support.files import assert_same, impulse_responses, run_capped, transfer_functions

from mpc_localization.errors import InputError
from mpc_localization.io import read_recording, write_recording
from mpc_localization.io.folder import npz_archive
from mpc_localization.recording import Recording

SNAPSHOTS = transfer_functions(count=6)
ARRAYS = {
    **{
        name: np.array([getattr(each, name) for each in SNAPSHOTS])
        for name in ("time_s", "anchor", "response")
    },
    **SNAPSHOTS[0].aperture.to_fields(),
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "snapshots.npz"


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5], [5, 0, 3, 2, 1, 4]])
@pytest.mark.parametrize("layout", ["C", "F"])
def test_any_storage_and_order_give_the_same_stream(file, save, order, layout, monkeypatch):
    monkeypatch.setattr(npz_archive, "_BLOCK_BYTES", 3500)
    rows = {
        name: np.asarray(ARRAYS[name][order], order=layout)
        for name in ("time_s", "anchor", "response")
    }
    save(file, **{**ARRAYS, **rows}, notes=np.array({"never": "unpickled"}))
    stream = read_recording(file).snapshots
    assert len(stream) == 6
    for _ in range(2):
        assert_same(stream, SNAPSHOTS)
    assert len({id(each.aperture) for each in stream}) == 1


def test_one_port_needs_no_port_axes_and_one_anchor_no_column(file):
    np.savez(file, time_s=[[0, 1]], anchor=3, frequency_hz=[6e9, 7e9], response=[[1j, 2], [3, 4]])
    assert [(s.time_s, s.anchor, s.response.tolist()) for s in read_recording(file)] == [
        (0, 3, [[[1j, 2]]]),
        (1, 3, [[[3, 4]]]),
    ]


def test_numpy_reads_what_is_written(tmp_path, file):
    write_recording(Recording(snapshots=impulse_responses()), tmp_path)
    with np.load(file) as arrays:
        assert (arrays["cir"].shape, arrays["tap_s"].shape) == ((3, 16), ())
        assert arrays["first_path_index"].tolist() == [3.25, 4.25, 5.25]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"response": None, "responses": ARRAYS["response"]},
            "'response' is missing.*by 'responses'",
        ),
        ({"response": ARRAYS["response"].real}, "must be complex"),
        ({"response": ARRAYS["response"][:, 0]}, r"shape \(N, rx, tx, F\)"),
        ({"response": ARRAYS["response"].swapaxes(1, 2)}, "rx_positions_m has 3"),
        ({"time_s": np.arange(5.0)}, "array 'time_s': has the shape .5,., but there are 6"),
        ({"anchor": np.full(6, 0.5)}, "whole numbers"),
        ({"anchor": np.array([None] * 6)}, "not Python objects"),
        ({"frequency_hz": ARRAYS["frequency_hz"] / 1e9}, "in hertz"),
        ({"frequency_hz": ARRAYS["frequency_hz"][:4]}, "frequency_hz has 4"),
    ],
)
def test_faults_are_named(file, changes, message):
    np.savez(
        file, **{name: value for name, value in {**ARRAYS, **changes}.items() if value is not None}
    )
    with pytest.raises(InputError, match=message) as caught:
        read_recording(file)
    assert str(caught.value).count(str(file)) == 1


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_cut_off_or_damaged_file_is_named_as_such(file, save):
    save(file, **ARRAYS)
    whole = file.read_bytes()
    for size in (0, 30, len(whole) // 2, len(whole) - 5):
        file.write_bytes(whole[:size])
        with pytest.raises(InputError, match="cut off"):
            read_recording(file)
    file.write_bytes(whole[:2000] + bytes(50) + whole[2050:])
    with pytest.raises(InputError, match="array 'response': is cut off or damaged"):
        list(read_recording(file))


def write_zeros(file, name, shape, megabytes):
    np.savez(file, **{key: value for key, value in ARRAYS.items() if key != name})
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c8", "fortran_order": False, "shape": shape}
    )
    with (
        zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open(f"{name}.npy", "w") as member,
    ):
        member.write(header.getvalue())
        for _ in range(megabytes):
            member.write(bytes(2**20))


@pytest.mark.parametrize(
    ("name", "shape", "megabytes", "message"),
    [
        ("response", (10**9, 3, 2, 8), 0, "too few bytes"),
        ("response", (1, 64, 64, 2048), 64, "the limit is 4,194,304"),
        ("frequency_hz", (2**23 + 1,), 65, "past the limit of 64 MB"),
        ("response", (2**20, 3, 2, 8), 384, "would expand to 403 MB"),
    ],
)
def test_oversized_arrays_are_refused_under_a_memory_cap(
    file, tmp_path, name, shape, megabytes, message
):
    write_zeros(file, name, shape, megabytes)
    result = run_capped("convert", file, "-o", tmp_path / "out", megabytes=300)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert message in result.stderr

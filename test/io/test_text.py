import numpy as np
import pytest

from mpc_localization.errors import InputError
from mpc_localization.io import text
from mpc_localization.io.text import open_text

LINES = "# B\u00fcro\n1\u00a0234,5;\u20132\n"
ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


def read(path):
    with open_text(path) as file:
        return file.read()


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_encoding_is_found_wherever_the_sample_ends(tmp_path, monkeypatch, encoding):
    (file := tmp_path / "a.csv").write_bytes((9 * LINES).encode(encoding))
    for size in range(20, 120, 4):
        monkeypatch.setattr(text, "_SAMPLE_BYTES", size)
        assert read(file) == 9 * LINES


@pytest.mark.parametrize("seed", range(5))
def test_binary_data_are_no_text(tmp_path, seed):
    (file := tmp_path / "a.csv").write_bytes(np.random.default_rng(seed).bytes(5000))
    with pytest.raises(InputError, match="is not a text file"):
        read(file)

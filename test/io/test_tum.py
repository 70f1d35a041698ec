import math

import numpy as np
import pytest
from support.files import EPOCH_S

from mpc_localization.errors import InputError
from mpc_localization.geometry import Pose
from mpc_localization.io import read_tum, write_tum


def test_stamps_are_exact_at_the_size_of_unix_time(tmp_path):
    stamps = [EPOCH_S, math.nextafter(EPOCH_S, math.inf)]
    assert write_tum([(np.float64(t), Pose(1, -2, 3)) for t in stamps], tmp_path / "a.tum") == 2
    found = read_tum(tmp_path / "a.tum")
    assert found.time_s.tolist() == stamps
    np.testing.assert_allclose(found.poses, [[1, -2, 3]] * 2, atol=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        "# t x y z qx qy qz qw\n1 0.5 0 0 0 0 0 1\n\n2 1 2 0 0 0 1 1 # end\n",
        "t,x,y,z,qx,qy,qz,qw\n2,1,2,0,0,0,1,1\n1,0.5,0,0,0,0,0,1\n",
        "1, 0.5, 0, 0, 0, 0, 0, 1\n2, 1, 2, 0, 0, 0, 1, 1\n",
        "Truth\n1;0,5;0;0;0;0;0;1\n2;1;2;0;0;0;1;1\n",
        "1\t9\t9\t0\t0\t0\t0\t1\n1\t0.5\t0\t0\t0\t0\t0\t1\n1.5 nan 0 0 0 0 0 1\n2 1 2 0 0 0 1 1",
    ],
)
def test_other_spellings_give_the_same_poses(tmp_path, text):
    (tmp_path / "a.tum").write_text(text)
    found = read_tum(tmp_path / "a.tum")
    assert found.time_s.tolist() == [1, 2]
    np.testing.assert_allclose(found.poses, [[0.5, 0, 0], [1, 2, math.pi / 2]])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2 1 2 0 0", "line 2: 5 values"),
        ("2 1 2 0 0 0 0 0", "line 2: the quaternion is zero"),
        ("2 a 2 0 0 0 0 1", "line 2: x must"),
    ],
)
def test_faults_are_named(tmp_path, line, message):
    (tmp_path / "a.tum").write_text(f"1 0 0 0 0 0 0 1\n{line}\n")
    with pytest.raises(InputError, match=message):
        read_tum(tmp_path / "a.tum")

"""Small recordings, maps and comparisons for the tests of files and messages."""

import dataclasses
import math
import subprocess
import sys

import numpy as np
from PIL import Image

from mpc_localization.geometry import (
    AccessPoint,
    Anchor,
    Heading,
    Odometry,
    PathLoss,
    Pose,
    Reflector,
    Site,
    Trajectory,
)
from mpc_localization.radio import (
    Aperture,
    ImpulseResponse,
    Paths,
    Range,
    RssiScan,
    TransferFunction,
)
from mpc_localization.recording import Recording

EPOCH_S = 1_797_000_000.1234567
STREAMS = ("snapshots", "paths", "ranges", "rssi", "odometry", "headings")
SITE = Site(
    walls=[[0, 0, 9, 0], [9, 0, 9, 6.25]],
    floor=0.0,
    ceiling=2.9,
    anchors=[Anchor(1, (1.2, 1.6, 1.9), math.radians(30), 0.25), Anchor(7, (5.0, 4.0, 2.0))],
    access_points=[AccessPoint("12:34:56:10:20:30", (7.0, 7.1, 1.2), -2.5)],
    reflectors=[Reflector(7, (3.0, 3.0, 1.0), 2.2)],
    path_loss=PathLoss(-41.0, 2.2, 4.0, 3.0),
    wall_sigma_m=0.00001,
)


def signal(rng, *shape):
    return (
        (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64).astype(complex)
    )


def transfer_functions(count=4, ports=(3, 2), tones=8, start_s=EPOCH_S):
    rng = np.random.default_rng(1)
    aperture = Aperture(6e9 + 1e6 * np.arange(tones), *(rng.normal(size=(n, 3)) for n in ports))
    return [
        TransferFunction(start_s + n // 2 / 10, (1, 7)[n % 2], signal(rng, *ports, tones), aperture)
        for n in range(count)
    ]


def impulse_responses(count=3, start_s=EPOCH_S):
    rng = np.random.default_rng(2)
    return [
        ImpulseResponse(start_s + n, 7, signal(rng, 16), 1e-9, 4e9, 5e8, 3.25 + n, 2.5 + n)
        for n in range(count)
    ]


def full_recording():
    times = [EPOCH_S + n / 10 for n in range(4)]
    return Recording(
        snapshots=transfer_functions(),
        paths=[
            Paths(times[0], 1, [], gain_db=[], track=[], bandwidth_hz=2e9),
            Paths(
                times[0], 7, [1 / 3, 2.5], gain_db=[-60.1, np.nan], track=[4, -1], bandwidth_hz=2e9
            ),
        ],
        ranges=[Range(time_s, 7, 2.5 + n) for n, time_s in enumerate(times)],
        rssi=[
            RssiScan(times[1], ("02:00:00:00:00:01", "fe:ff:ff:ff:ff:ff"), [-50.1, 42], [0.5, 0])
        ],
        odometry=[Odometry(time_s, Pose(n / 7, -n, n - 1.0)) for n, time_s in enumerate(times)],
        headings=[Heading(times[0], 0.5), Heading(times[1], -3.0, 0.25)],
        truth=Trajectory(np.array(times), np.arange(12).reshape(4, 3) / 4),
        site=SITE,
    )


def assert_same(found, wanted, tolerance=1e-9):
    """Compare measurements, or anything made of them; stamps must be exact."""
    if dataclasses.is_dataclass(wanted):
        assert type(found) is type(wanted)
        for field in dataclasses.fields(wanted):
            allowed = 0 if field.name == "time_s" else tolerance
            assert_same(getattr(found, field.name), getattr(wanted, field.name), allowed)
    elif isinstance(wanted, list | tuple):
        for pair in zip(found, wanted, strict=True):
            assert_same(*pair, tolerance)
    elif wanted is None or isinstance(wanted, str):
        assert found == wanted
    else:
        assert np.shape(found) == np.shape(wanted)
        np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance)


def drawn_room(width=80, height=60, thickness=1):
    """Grey levels, top row first, of an empty room whose walls' inner cells are 5 from the edge."""
    grey = np.full((height, width), 205, np.uint8)
    outer = 6 - thickness
    grey[outer:-outer, outer:-outer] = 0
    grey[6:-6, 6:-6] = 254
    return grey


def save_map(folder, grey, image="map.pgm", **keys):
    Image.fromarray(grey).save(folder / image)
    keys = {"image": image, "resolution": 0.05, "origin": [0, 0, 0], **keys}
    (folder / "map.yaml").write_text("".join(f"{key}: {value}\n" for key, value in keys.items()))
    return folder / "map.yaml"


def run_capped(*arguments, megabytes=600):
    """The command as a process whose address space is capped."""
    code = (
        "import resource, sys; from mpc_localization.cli.main import main; "
        f"resource.setrlimit(resource.RLIMIT_AS, ({megabytes} << 20,) * 2); sys.exit(main())"
    )
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)

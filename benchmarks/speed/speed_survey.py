"""The whole `survey` command on a simulated drive of 30 minutes, up and down the aisles of a hall
of 60 by 40 m. Each of 20 anchors gives ranges at 10 Hz, within 40 m. It has odometry and no poses.
The baseline is the time that the drive took. Errors are after a rigid alignment.
"""

import resource
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import run_command, table
from benchmarks.sites.survey_drives import (
    ANTENNA_M,
    aligned_errors_m,
    anchor_places,
    range_drive,
    route_through,
)
from mpc_localization import io
from mpc_localization.geometry import Anchor, Odometry, Site
from mpc_localization.radio import Range
from mpc_localization.recording import Recording

TITLE = "Speed of a survey"
_DRIVE_S = 1800


def run() -> str:
    spots = np.mgrid[0:60:5j, 0:40:4j].reshape(2, -1).T.tolist()
    site = Site(anchors=tuple(Anchor(key, (x, y, 3.0)) for key, (x, y) in enumerate(spots, 1)))
    aisles = [complex(x, 3 + 6.8 * row) for row in range(6) for x in (3, 57)[:: (-1) ** row]]
    case = range_drive(site, route_through(3 * (aisles + aisles[-2:0:-1])), 0).cut(0, _DRIVE_S)
    ranges = [item for item in case.measurements if isinstance(item, Range)]
    odometry = [item for item in case.measurements if isinstance(item, Odometry)]
    with tempfile.TemporaryDirectory() as folder:
        drive, output = Path(folder) / "drive", Path(folder) / "site.yaml"
        io.write_recording(Recording(ranges=ranges, odometry=odometry), drive)
        before_s = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        cost = run_command("survey", drive, "-o", output, "-p", f"antenna.z:={ANTENNA_M}")
        used_s = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before_s
        errors_m = aligned_errors_m(anchor_places(io.read_site(output), site), site)
    header = ["ranges", "drive (s)", "processor time (s)", "peak memory (MB)", "worst anchor (m)"]
    return table(header, [[f"{len(ranges):,}", _DRIVE_S, used_s, cost.peak_mb, errors_m.max()]])

"""The whole `survey` command on a simulated drive of 30 minutes, up and down the aisles of a hall
of 60 by 40 m with 20 anchors. It has odometry and no poses. Ranges come at 10 Hz from each anchor
within 40 m. Snapshots come from each at 0.5 Hz, which is already more than `survey` estimates.
The baseline is the time that the drive took. Errors are after a rigid alignment.
The second table is `survey()` in warehouses whose nearest four anchors answer, along every aisle.
"""

import dataclasses
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import run_command, table
from benchmarks.poses.installations import Flaws
from benchmarks.poses.localizer_runs import scenario
from benchmarks.sites.survey_drives import (
    ANTENNA_M,
    aligned_errors_m,
    anchor_places,
    range_drive,
    route_through,
    surveyed,
    warehouse,
)
from mpc_localization import io, sim
from mpc_localization.geometry import Anchor, Odometry, Site, segments
from mpc_localization.radio import Range
from mpc_localization.recording import Recording

TITLE = "Speed of a survey"
_DRIVE_S = 1800
_SITE = Site(
    segments.ring_walls(np.array([[-1.0, -1], [61, -1], [61, 41], [-1, 41]])),
    floor=0.0,
    ceiling=5.0,
    anchors=[
        Anchor(key, (x, y, 3.0))
        for key, (x, y) in enumerate(np.mgrid[0:60:5j, 0:40:4j].reshape(2, -1).T.tolist(), 1)
    ],
)
_AISLES = [complex(x, 3 + 6.8 * row) for row in range(6) for x in (3, 57)[:: (-1) ** row]]
_CORNERS = np.array(3 * (_AISLES + _AISLES[-2:0:-1]))


def _ranges() -> Recording:
    items = range_drive(_SITE, route_through(_CORNERS), 0).cut(0, _DRIVE_S).measurements
    ranges, odometry = ([one for one in items if type(one) is kind] for kind in (Range, Odometry))
    return Recording(ranges=ranges, odometry=odometry)


def _snapshots(like: str) -> Recording:
    drive = scenario(like, _DRIVE_S, antenna__x=0, antenna__z=ANTENNA_M, sounder__rate_hz=0.5)
    route = np.column_stack([_CORNERS.real, _CORNERS.imag])
    return sim.simulate(dataclasses.replace(drive, world=sim.World(_SITE), route=route))


def _row(label: str, recording: Recording) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        drive, output = Path(folder) / "drive", Path(folder) / "site.yaml"
        io.write_recording(recording, drive)
        before_s = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        cost = run_command("survey", drive, "-o", output, "-p", f"antenna.z:={ANTENNA_M}")
        used_s = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before_s
        site = io.read_site(output)
    count, errors_m = (
        len(recording.ranges) + len(recording.snapshots),
        aligned_errors_m(anchor_places(site, _SITE), _SITE),
    )
    return [f"{count:,} {label}", _DRIVE_S, used_s, cost.peak_mb, errors_m.max(), len(site.walls)]


def _warehouse_row(rows: int, columns: int) -> list[object]:
    case, start_s = warehouse(0, Flaws(rate_hz=2), rows, columns), time.process_time()
    site, used_s = surveyed(case).site, time.process_time() - start_s
    return [
        rows * columns,
        used_s,
        aligned_errors_m(anchor_places(site, case.site), case.site).max(),
    ]


def run() -> str:
    header = ["radio", "drive (s)", "processor time (s)", "peak memory (MB)", "worst anchor (m)"]
    rows = [_row("ranges", _ranges()), _row("snapshots of a chip", _snapshots("uwb_chip"))]
    sizes = table(["anchors", header[2], header[4]], [_warehouse_row(4, 5), _warehouse_row(10, 20)])
    return f"{table([*header, 'walls'], rows)}\n\n{sizes}"

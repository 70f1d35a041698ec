"""``statistics``: a table of each snapshot's path loss, spreads and K-factor."""

import argparse
import contextlib
import math
from pathlib import Path

from mpc_localization.cli import options
from mpc_localization.cli.sources import add_recording, source_options
from mpc_localization.errors import InputError
from mpc_localization.estimation import EstimatorSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    options.add_output_option(parser, "CSV, with a row for each snapshot")
    parser.add_argument(
        "--profile", type=Path, metavar="FILE", help="write the power delay profiles too, as CSV"
    )
    parser.add_argument(
        "--range-db",
        type=float,
        default=math.inf,
        metavar="DB",
        help="how far under the peak delay spreads reach; default: down to the noise",
    )
    options.add_plot_option(parser, "the power delay profile, the spreads and the path loss")
    options.add_setting_options(parser)


def run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from mpc_localization.geometry import Site
    from mpc_localization.geometry.anchor_ids import stored_text
    from mpc_localization.io import read_recording
    from mpc_localization.io.atomic import atomic_path
    from mpc_localization.statistics import COLUMNS, Summary, channel_statistics

    outputs = [path for path in (arguments.output, arguments.profile) if path]
    if len({path.resolve() for path in (arguments.recording, *outputs)}) <= len(outputs):
        raise InputError("the recording, the table and the profiles each need their own name")
    if not arguments.range_db > 0:
        raise InputError(f"--range-db must be over 0, not {arguments.range_db:g}")
    values = options.setting_values(arguments, EstimatorSettings)
    settings = EstimatorSettings.from_values(values, strict=False)
    recording = read_recording(arguments.recording, site=Site(), **source_options(arguments))
    if not len(source := recording.snapshots if len(recording.snapshots) else recording.paths):
        raise InputError.at(arguments.recording, None, "holds no snapshots or paths")

    summary = Summary()
    with contextlib.ExitStack() as stack:
        scratch = [stack.enter_context(atomic_path(path)) for path in outputs]
        table, *profiles = (stack.enter_context(path.open("w")) for path in scratch)
        print(*COLUMNS, sep=",", file=table)
        for file in profiles:
            print("time_s,anchor,delay_ns,power_db", file=file)
        items = options.progress(source, "statistics")
        for row in channel_statistics(items, settings, range_db=arguments.range_db):
            summary.add(row)
            stamp = f"{row.time_s!r},{stored_text(row.anchor)}"
            figures = (getattr(row, name) for name in COLUMNS[2:])
            print(stamp, *(f"{x:.6g}" if x == x else "" for x in figures), sep=",", file=table)
            if profiles and row.profile is not None:
                np.savetxt(profiles[0], row.profile.T, f"{stamp},%.4f,%.2f")
    print(f"wrote {len(summary)} rows to {arguments.output}")
    for name, (low, median, high) in summary.quantiles().items():
        print(f"{name}: median {median:.2f}, 10% to 90%: {low:.2f} to {high:.2f}")
    if fit := summary.path_loss():
        print(fit)
    if arguments.plot:
        from mpc_localization.plots.statistics import channel_figure

        options.draw(channel_figure(summary), arguments.plot)

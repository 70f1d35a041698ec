"""``calibrate``: a recording to a better site file."""

import argparse
from pathlib import Path

from mpc_localization.cli import options
from mpc_localization.errors import InputError

_RECORDINGS_OWN = object()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording_options(parser)
    options.add_output_option(parser, "site file")
    parser.add_argument(
        "--truth",
        nargs="?",
        type=Path,
        const=_RECORDINGS_OWN,
        metavar="FILE",
        help="use known poses: the recording's own, or those in a TUM file",
    )
    options.add_plot_option(parser, "the site before and after")
    options.add_setting_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from mpc_localization.estimation import EstimatorSettings, create_estimator
    from mpc_localization.geometry import Site
    from mpc_localization.io import read_tum, write_site
    from mpc_localization.localization import LocalizerSettings
    from mpc_localization.localization.calibration import calibrate
    from mpc_localization.pipeline import with_paths

    values = options.setting_values(arguments, LocalizerSettings, EstimatorSettings)
    start = options.start_pose(arguments, values)
    recording = options.read_named_recording(arguments, values)
    site = recording.site or Site()  # access points can be surveyed from nothing
    truth = None
    if arguments.truth is not None:
        is_own = arguments.truth is _RECORDINGS_OWN
        if not (truth := recording.truth if is_own else read_tum(arguments.truth)):
            source = arguments.recording if is_own else arguments.truth
            raise InputError.at(source, None, "holds no true poses, which --truth needs")

    estimator = create_estimator(EstimatorSettings.from_values(values, strict=False))
    result = calibrate(
        site,
        with_paths(options.progress(recording, "calibrate"), estimator),
        LocalizerSettings.from_values(values, strict=False),
        truth=truth,
        initial_pose=start,
    )
    heading = f"Calibrated {'with' if truth else 'without'} truth; +- is one standard deviation."
    report = "\n".join([heading, *result.notes])
    write_site(result.site, arguments.output, comment=report)
    print(f"{report}\nwrote {arguments.output}")
    if arguments.plot:
        from mpc_localization.plots.floor_plan import site_change_figure

        options.draw(site_change_figure(site, result.site), arguments.plot)

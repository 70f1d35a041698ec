"""``pulse``: a UWB chip's pulse shape from a recording."""

import argparse
import logging

from mpc_localization.cli import options
from mpc_localization.cli.estimate import open_snapshots
from mpc_localization.cli.sources import add_recording
from mpc_localization.errors import InputError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser, "impulse responses taken at several places")
    options.add_output_option(parser, "for estimator.pulse_file")
    options.add_plot_option(parser, "the learnt pulse beside the nominal one")


def run(arguments: argparse.Namespace) -> None:
    from mpc_localization.estimation.screen import Screen
    from mpc_localization.io.atomic import atomic_path
    from mpc_localization.radio import SPEED_OF_LIGHT, ImpulseResponse
    from mpc_localization.radio.pulse_file import pulse_text
    from mpc_localization.radio.pulse_learning import FEWEST_LOOKS, MOST_LOOKS, PulseLearner

    learner, screen = PulseLearner(), Screen()
    cause, bandwidth_hz = "holds no impulse response of a UWB chip with a signal in it", 0.0
    for snapshot in options.progress(open_snapshots(arguments).snapshots, "pulse"):
        try:
            usable = screen.is_fresh(snapshot)
        except InputError as error:
            usable, cause = False, f"at {snapshot.time_s:.3f} s: {error}"
        if usable and isinstance(snapshot, ImpulseResponse) and learner.add(snapshot):
            bandwidth_hz = snapshot.bandwidth_hz
        if learner.looks == MOST_LOOKS:
            break
    if not learner.looks:
        raise InputError.at(arguments.recording, None, cause)
    if learner.looks < FEWEST_LOOKS:
        log.warning(
            "too few places (%d): near echoes will pass for the pulse, unless there were none. "
            "Move the radio while recording",
            learner.looks,
        )
    pulse = learner.pulse()
    with atomic_path(arguments.output) as scratch:
        scratch.write_text(pulse_text(pulse))
    delay_s, level_db = pulse.ringing(bandwidth_hz)
    print(f"wrote {arguments.output}, learnt from {learner.looks} different channels")
    print(f"strongest ringing: {level_db:.1f} dB, {delay_s * SPEED_OF_LIGHT:.2f} m after the peak")
    print(f"use it with -p estimator.pulse_file:={arguments.output}")
    if arguments.plot:
        from mpc_localization.plots.pulse import pulse_figure

        options.draw(pulse_figure(pulse, bandwidth_hz), arguments.plot)

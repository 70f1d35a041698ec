"""A UWB chip's pulse."""

import numpy as np
from matplotlib.figure import Figure

from mpc_localization.plots.floor_plan import ESTIMATE_COLOUR, TRUTH_COLOUR
from mpc_localization.radio import SPEED_OF_LIGHT
from mpc_localization.radio.pulse import Pulse


def pulse_figure(pulse: Pulse, bandwidth_hz: float) -> Figure:
    """A learnt pulse and the nominal one, over path length and over frequency."""
    figure = Figure(figsize=(9, 3.2), constrained_layout=True)
    in_time, in_frequency = figure.subplots(1, 2)
    time_s = np.linspace(-3, 10, 400) / bandwidth_hz
    for shown, label, colour in (
        (Pulse.nominal(bandwidth_hz), "nominal", TRUTH_COLOUR),
        (pulse, "learnt", ESTIMATE_COLOUR),
    ):
        in_time.plot(
            time_s * SPEED_OF_LIGHT, abs(shown.waveform(time_s)), color=colour, label=label
        )
        level_db = 20 * np.log10(abs(shown.spectrum) / abs(shown.spectrum).max() + 1e-6)
        in_frequency.plot(shown.offset_hz / 1e6, level_db, color=colour)
    in_time.set(xlabel="path length after the leading edge (m)", ylabel="amplitude")
    in_time.legend()
    in_frequency.set(xlabel="offset from the carrier (MHz)", ylabel="level (dB)", ylim=(-35, 2))
    return figure

"""Material presets: Table I of Lai et al. (2019), measured in a lecture room at 60 GHz.

A preset is named for the transmitter that saw the reflector, and for the reflector.
"""

from mpc_localization.radio.cluster_model import Material, Section, Spread

# Each quantity takes two columns, its mean and its deviation.
# Reflection loss (dB), azimuth spread (deg), elevation spread (deg):
_CURSOR = {
    "tx1_right_wall": (10.80, 4.24, 3.56, 1.23, 3.53, 1.72),
    "tx1_ceiling": (6.90, 2.69, 2.09, 1.09, 2.93, 1.53),
    "tx1_top_wall": (9.27, 5.70, 3.10, 1.62, 3.46, 1.59),
    "tx1_tables": (6.58, 3.00, 4.42, 2.31, 5.01, 2.30),
    "tx2_right_wall": (9.80, 2.64, 2.63, 1.37, 3.46, 1.81),
    "tx2_ceiling": (6.20, 3.40, 2.10, 1.09, 3.54, 1.85),
    "tx2_top_wall": (10.23, 2.31, 2.75, 1.43, 2.31, 1.07),
    "tx2_left_wall": (10.70, 3.00, 2.64, 1.38, 3.39, 1.65),
    "tx3_right_wall": (7.52, 1.33, 2.56, 1.27, 3.37, 1.18),
    "tx3_ceiling": (5.01, 2.50, 2.36, 1.23, 3.97, 1.55),
    "tx3_left_wall": (9.84, 1.52, 3.44, 1.56, 3.30, 1.43),
    "tx3_bottom_wall": (9.67, 4.00, 2.65, 1.31, 3.13, 1.63),
    "tx4_right_wall": (10.39, 3.20, 1.98, 1.03, 3.31, 1.68),
    "tx4_ceiling": (7.17, 0.90, 3.40, 1.78, 4.89, 2.55),
    "tx4_top_wall": (10.49, 1.07, 1.57, 0.50, 3.02, 0.97),
    "tx4_bottom_wall": (9.63, 1.66, 2.17, 0.99, 2.19, 0.66),
}
# K-factor (dB), decay (ns), residual (dB), arrival rate (1/ns):
_PRECURSORS = {
    "tx1_ceiling": (6.20, 3.20, 1.44, 0.64, 1.03, 0.30, 0.84, 0.20),
    "tx1_top_wall": (5.69, 2.97, 0.28, 0.14, 1.72, 0.86, 1.41, 0.74),
    "tx2_top_wall": (5.03, 1.68, 0.73, 0.14, 1.67, 0.86, 0.89, 0.20),
    "tx2_left_wall": (5.42, 1.68, 1.39, 0.71, 1.63, 0.86, 1.04, 0.33),
    "tx3_bottom_wall": (3.10, 1.50, 0.91, 0.25, 2.41, 1.25, 0.94, 0.29),
}
_POSTCURSORS = {
    "tx1_right_wall": (4.00, 2.08, 1.08, 0.56, 3.10, 1.25, 1.08, 0.39),
    "tx1_ceiling": (7.37, 2.78, 1.60, 0.83, 3.53, 0.95, 0.78, 0.15),
    "tx1_top_wall": (4.67, 2.44, 1.58, 0.61, 1.29, 0.60, 0.95, 0.35),
    "tx1_tables": (4.28, 1.71, 0.77, 0.38, 2.80, 1.42, 0.81, 0.01),
    "tx2_right_wall": (5.31, 2.58, 0.77, 0.40, 1.89, 0.99, 1.38, 0.37),
    "tx2_ceiling": (10.30, 2.17, 1.42, 0.70, 2.92, 1.51, 0.84, 0.26),
    "tx2_top_wall": (5.07, 2.65, 1.63, 0.69, 1.33, 0.39, 1.62, 0.72),
    "tx2_left_wall": (7.33, 3.15, 1.50, 0.78, 1.89, 0.60, 1.14, 0.56),
    "tx3_right_wall": (7.40, 2.54, 1.21, 0.58, 2.19, 0.65, 0.82, 0.18),
    "tx3_ceiling": (9.60, 1.36, 0.41, 0.01, 0.73, 0.34, 0.58, 0.01),
    "tx3_left_wall": (5.60, 2.92, 0.61, 0.31, 2.02, 0.99, 1.37, 0.53),
    "tx3_bottom_wall": (7.61, 2.26, 0.78, 0.32, 1.20, 0.39, 1.53, 0.55),
    "tx4_right_wall": (4.60, 2.40, 0.71, 0.37, 1.38, 0.73, 1.29, 0.67),
    "tx4_ceiling": (6.29, 2.18, 1.52, 0.79, 2.06, 0.90, 0.55, 0.28),
    "tx4_top_wall": (5.16, 2.69, 0.93, 0.45, 1.25, 0.52, 1.50, 0.72),
    "tx4_bottom_wall": (5.90, 2.70, 0.86, 0.44, 2.02, 0.99, 1.68, 0.88),
}


def _spreads(row: tuple[float, ...]) -> list[Spread]:
    return [Spread(mean, sigma) for mean, sigma in zip(row[::2], row[1::2], strict=True)]


def _preset(name: str) -> Material:
    loss, azimuth, elevation = _spreads(_CURSOR[name])
    pre = Section(*_spreads(_PRECURSORS[name])) if name in _PRECURSORS else None
    return Material(loss, azimuth, elevation, pre, Section(*_spreads(_POSTCURSORS[name])))


MATERIALS = {name: _preset(name) for name in _CURSOR}

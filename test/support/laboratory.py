"""Channels, and the files in which laboratories save them."""

import struct

import numpy as np

from mpc_localization.radio import SPEED_OF_LIGHT

LENGTHS_M, GAINS = np.array([3.0, 4.37, 7.81]), np.array([1.0, 0.5j, -0.25])
TONES_HZ = np.linspace(59e9, 61e9, 201)


def channel(tones_hz=TONES_HZ, lengths_m=LENGTHS_M, gains=GAINS):
    return np.exp(-2j * np.pi * np.outer(tones_hz, lengths_m) / SPEED_OF_LIGHT) @ gains


def noise(rng, shape, sigma=0.01):
    return rng.normal(0, sigma / 2**0.5, (*np.atleast_1d(shape), 2)) @ [1, 1j]


def strong_lengths(paths, within_db=20):
    return paths.length_m[paths.gain_db > paths.gain_db.max() - within_db]


def touchstone_text(s, tones_hz=TONES_HZ, unit="GHz", form="RI"):
    """``s`` is (F, ports, ports), or (F,) for S21 between two reflections."""
    if s.ndim == 1:
        match = 0.3 * channel(tones_hz, [0.1], [1])
        s = np.moveaxis(np.array([[match, 0.9 * s], [s, match]]), -1, 0)
    values = (s.transpose(0, 2, 1) if s.shape[1] == 2 else s).reshape(len(s), -1)
    size, angle = np.abs(values) + 1e-10, np.degrees(np.angle(values))
    pairs = {"RI": (values.real, values.imag), "MA": (size, angle)}.get(form)
    rows = np.stack(pairs or (20 * np.log10(size), angle), -1).reshape(len(s), -1)
    rows = np.c_[tones_hz / {"Hz": 1, "MHz": 1e6, "GHz": 1e9}[unit], rows]
    lines = [" ".join(f"{value:.11e}" for value in row) for row in rows]
    return "\n".join(["! Gamma Labs, 23.5 \N{DEGREE SIGN}C", f"# {unit} S {form} R 50", *lines, ""])


def save_version_7_3(path, variables):
    """As MATLAB does: HDF5 behind a header, axes reversed, lists as cells."""
    import h5py

    def write(group, name, value):
        if isinstance(value, dict):
            inner = group.create_group(name)
            for key, item in value.items():
                write(inner, key, item)
            return inner
        if isinstance(value, list):
            kept = file.require_group("#refs#")
            cells = [[write(kept, str(len(kept)), item).ref] for item in value]
            return group.create_dataset(name, data=cells, dtype=h5py.ref_dtype)
        value = np.atleast_2d(value).T
        if np.iscomplexobj(value):
            value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
        return group.create_dataset(name, data=value)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with open(path, "r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def intel_record(csi, stamp_us, order=(0, 1, 2), rate=0x100):
    """``csi`` is (antennas, streams, 30) in whole numbers; chain i holds antenna ``order[i]``."""
    rx, tx, _ = csi.shape
    bits = place = 0
    for tone in csi[list(order)].transpose(2, 0, 1):
        place += 3
        for value in tone.ravel():
            bits |= (int(value.real) & 255 | (int(value.imag) & 255) << 8) << place
            place += 16
    size, chains = 60 * rx * tx + 12, sum(antenna << 2 * i for i, antenna in enumerate(order))
    head = struct.pack("<IHH5BbBBHH", stamp_us, 0, 0, rx, tx, 40, 0, 0, -90, 46, chains, size, rate)
    body = b"\xbb" + head + bits.to_bytes(size, "little")
    return len(body).to_bytes(2, "big") + body


def nexmon_packet(values, time_s, sequence, port=(0, 0), chip=0x65, channel_spec=0xE02A):
    """``values`` in rising order of frequency, as whole numbers."""
    values = np.fft.ifftshift(values)
    if chip == 0x65:
        data = values.view(float).astype("<i2").tobytes()
    else:  # the BCM4366c0's floats, whose exponents differ here from core to core
        exponent = port[0] - 3
        real, imag = (
            np.abs(x * 2.0 ** -port[0]).astype(int) | (x < 0) << 11
            for x in (values.real, values.imag)
        )
        data = (real << 18 | imag << 6 | exponent % 64).astype("<u4").tobytes()
    where = port[0] | port[1] << 3
    head = struct.pack(
        "<2sbB6s4H", b"\x11\x11", -50, 0, b"\2\0\0\0\0\7", sequence, where, channel_spec, chip
    )
    packet = (b"\xff" * 6 + b"NEXMON").ljust(42, b"\0") + head + data
    return struct.pack("<4I", int(time_s), round(time_s % 1 * 1e6), *[len(packet)] * 2) + packet


PCAP_HEADER = struct.pack("<I2H4I", 0xA1B2C3D4, 2, 4, 0, 0, 2**18, 1)

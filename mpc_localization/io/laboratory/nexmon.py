"""Captures of nexmon_csi (Gringoli et al. 2019): a UDP packet for each core and stream."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import ComplexArray, IntArray
from mpc_localization.errors import InputError
from mpc_localization.geometry.anchor_ids import parse_id
from mpc_localization.io.laboratory import wifi
from mpc_localization.io.laboratory.sweeps import Fields, Sweep

_PCAP = {b"\xd4\xc3\xb2\xa1": ("<", 1e-6), b"\x4d\x3c\xb2\xa1": ("<", 1e-9)}
_PCAP |= {magic[::-1]: (">", unit_s) for magic, (_, unit_s) in _PCAP.items()}
_UDP_PAYLOAD_AT = {1: 42, 113: 44, 276: 48}  # by link type: Ethernet, and tcpdump -i any
_LONGEST_PACKET = 2**18
_HEADER = struct.Struct("<2sbB6s2s2BHH")
_CHIPS = {0x1: "4339", 0x65: "43455c0", 0xA6DC: "43455c0", 0x3: "4358", 0xDEAD: "4358"}
_CHIPS |= {0x6A: "4366c0", 0xE834: "4366c0"}
_FLOAT_BITS = {"4339": None, "43455c0": None, "4358": (9, 5), "4366c0": (12, 6)}
# For a frame of so many tones: the first and last with data, and the pilots, which are not CSI.
_LAYOUTS = {64: (1, 26, (7, 21)), 128: (2, 58, (11, 25, 53)), 256: (2, 122, (11, 39, 75, 103))}
_CYCLIC_SHIFTS_S = (0.0, -400e-9, -200e-9, -600e-9)  # that 802.11 gives the streams
_EMPTY = 0.05  # of the power of the tones beside them
_COHERENT = 0.6


class _Packet(NamedTuple):
    time_s: float
    frame: tuple[bytes, bytes, int]  # sender, sequence number and channel
    port: tuple[int, int]
    rssi_dbm: int | None
    values: ComplexArray


def read(path: Path, fields: Fields) -> Iterator[Sweep]:
    """A sweep for each frame, cores by streams. Its sender's address is the anchor."""
    positions, frame = fields.positions(), list[_Packet]()
    for packet in _packets(path, fields):
        if frame and (packet.frame != frame[0].frame or packet.port in (p.port for p in frame)):
            yield _sweep(frame, fields)._replace(positions=positions)
            frame = []
        frame.append(packet)
    if frame:
        yield _sweep(frame, fields)._replace(positions=positions)


def _packets(path: Path, fields: Fields) -> Iterator[_Packet]:
    with path.open("rb") as file:
        start = file.read(24)
        if len(start) < 24 or start[:4] not in _PCAP:
            raise InputError("is not a pcap file; convert pcapng with 'editcap -F pcap'")
        order, unit_s = _PCAP[start[:4]]
        skipped = _UDP_PAYLOAD_AT.get(struct.unpack(f"{order}I", start[20:])[0], 42)
        while head := file.read(16):
            seconds, parts, size, _ = struct.unpack(f"{order}4I", head.ljust(16, b"\xff"))
            if size > _LONGEST_PACKET or len(data := file.read(size)) < size:
                fields.say(f"{path}: is cut off or broken; the packets before that are read")
                return
            count = (len(payload := data[skipped:]) - _HEADER.size) // 256 * 64
            if payload[:2] != b"\x11\x11" or count not in _LAYOUTS:
                continue
            _, rssi, _, sender, sequence, low, high, channel, chip = _HEADER.unpack_from(payload)
            values = _decoded(payload[_HEADER.size :][: 4 * count], chip, fields)
            port = (low | high) & 7, (low | high) >> 3 & 3  # the byte order differs by chip
            time_s = seconds + parts * unit_s
            yield _Packet(time_s, (sender, sequence, channel), port, min(rssi, 0) or None, values)


def _decoded(data: bytes, chip_id: int, fields: Fields) -> ComplexArray:
    """In rising order. csiread scales each core's floats apart, or else overflows on them."""
    chip = fields.columns.get("chip", _CHIPS.get(chip_id, "")).lower().removeprefix("bcm")
    if chip not in _FLOAT_BITS:
        raise InputError(f"name its chip with --column chip:=NAME: {', '.join(_FLOAT_BITS)}")
    if (bits := _FLOAT_BITS[chip]) is None:
        return np.fft.fftshift(np.frombuffer(data, "<i2").astype(float).view(complex))
    (digits, power), words = bits, np.frombuffer(data, "<u4").astype(np.int64)
    parts = np.stack([words >> power + digits, words >> power], -1)
    signed = (parts % 2 ** (digits - 1)) * (1 - 2 * (parts >> digits - 1 & 1))
    exponent = (words + 2 ** (power - 1)) % 2**power - 2 ** (power - 1)
    return np.fft.fftshift(signed @ [1, 1j] * 2.0**exponent)


def _sweep(frame: list[_Packet], fields: Fields) -> Sweep:
    first = frame[0]
    (sender, _, channel), count = first.frame, len(first.values)
    # For a frame with fewer streams than were asked for, the chip repeats the first.
    ports = {p.port: p.values for p in frame if len(p.values) == count}
    ports = {
        (core, stream): values
        for (core, stream), values in ports.items()
        if not (stream and np.array_equal(values, ports.get((core, 0))))  # type: ignore[arg-type]
    }
    cores, streams = (sorted(set(axis)) for axis in zip(*ports, strict=True))
    absent = np.full(count, np.nan)
    response = np.array([[ports.get((c, s), absent) for s in streams] for c in cores])
    index, seams = _occupied(first.values, (channel >> 8 & 7) % (count // 64))
    shifts_s = np.take(_CYCLIC_SHIFTS_S, streams)[:, None]
    response = response[..., index + count // 2] * np.exp(
        2j * np.pi * wifi.TONE_HZ * index * shifts_s
    )
    for seam in seams:
        response = wifi.without_seam(index, response, seam)
    if first.rssi_dbm is not None:
        response = wifi.at_level(response, first.rssi_dbm)
    offset_hz, response = wifi.on_lattice(index, response)
    anchor = fields.anchor(parse_id(sender.hex(":")))
    tones = wifi.channel_hz(channel & 0xFF) + offset_hz
    return Sweep(tones, response, {}, anchor, first.time_s, False)


def _occupied(values: ComplexArray, primary: int) -> tuple[IntArray, range]:
    """The tones of the frame, which may be narrower than the capture, and the seams in them.

    A frame that is repeated in several 20 MHz channels is taken from the ``primary`` one.
    """
    count = len(values)
    quarters = values.reshape(-1, 64)[:, 6:59]
    steps = np.exp(1j * np.angle(quarters[:, 1:] * quarters[:, :-1].conj())) * (
        quarters[:, 1:] != 0
    )
    is_used = np.abs(steps.mean(axis=1)) > _COHERENT  # noise has no steady slope of phase
    power = np.abs(values) ** 2
    for width in (size for size in (256, 128, 64) if size <= count):
        start = primary * 64 // width * width
        middle = start + width // 2
        gap, beside = (power[middle + np.r_[-b:-a, a + 1 : b + 1]] for a, b in ((2, 5), (6, 12)))
        if width == 64 or (
            is_used[start // 64 : (start + width) // 64].all()
            and np.median(gap) > _EMPTY * np.median(beside)
        ):
            break
    low, high, pilots = _LAYOUTS[width]
    own = np.setdiff1d(np.arange(low, high + 1), pilots)
    index = np.r_[-own[::-1], own] + middle - count // 2
    if count > 64:
        index = index[index != 2]  # the firmware writes its status there
    return index, range(start + 64 - count // 2, start + width - count // 2, 64)

"""The log of the Linux 802.11n CSI Tool (Halperin et al. 2011), for the Intel 5300."""

from collections.abc import Iterator
from pathlib import Path

from mpc_localization.io.laboratory import wifi
from mpc_localization.io.laboratory.sweeps import Fields, Sweep, missing_package

_CSI, _HEADER_BYTES, _IS_40_MHZ = b"\xbb", 21, 0x800


def read(path: Path, fields: Fields) -> Iterator[Sweep]:
    """Receiving antennas in the order A, B, C, by spatial streams."""
    try:
        import csiread
    except ImportError:
        raise missing_package("Intel 5300 logs", "csiread") from None
    carrier_hz, positions = fields.carrier_hz(40e6), fields.positions()
    clock = wifi.microsecond_clock()
    with path.open("rb") as file:
        while record := file.read(size := int.from_bytes(file.read(2), "big")):
            if record[:1] != _CSI and len(record) == size:
                continue
            if not (antennas := _antennas(record)):
                fields.say(f"{path}: packets that are cut off or broken are left out")
                continue
            packet = csiread.Intel(None, 3, 3, if_report=False)
            packet.pmsg(record)
            index = csiread.scidx(*((40, 4) if packet.rate[0] & _IS_40_MHZ else (20, 2)))
            response = packet.csi[0][:, antennas, : packet.Ntx[0]].transpose(1, 2, 0)
            if packet.rate[0] & _IS_40_MHZ:
                response = wifi.without_seam(index, response, 0)
            response = wifi.at_level(response, packet.get_total_rss()[0])
            time_s = clock(int(packet.timestamp_low[0]))
            tones = carrier_hz + wifi.TONE_HZ * index
            yield Sweep(tones, response, positions, fields.anchor(), time_s, False)


def _antennas(record: bytes) -> list[int]:
    """Those that a whole record holds. csiread checks no index, and would crash on another."""
    if len(record) < _HEADER_BYTES or record[:1] != _CSI:
        return []
    rx, tx, size = record[9], record[10], int.from_bytes(record[17:19], "little")
    antennas = {record[16] >> 2 * chain & 3 for chain in range(min(rx, 3))}
    is_whole = size == 60 * rx * tx + 12 <= len(record) - _HEADER_BYTES
    return sorted(antennas) if is_whole and 1 <= tx <= 3 and len(antennas - {3}) == rx else []

"""Rounds of four ranges as stock firmware prints them, and stand-ins for its serial port."""

import os
import select
import struct

ADDRESSES = "0CA8", "1151", "5E10", "DCAE"
PLACES = (0.0, 0.0, 2.2), (10.0, 0.0, 2.2), (10.0, 7.0, 2.2), (0.0, 7.0, 2.2)
ANCHOR, TAG = 1, 2


def _dwm1001(ranges_cm):
    places = [",".join(f"{value:.2f}" for value in place) for place in PLACES]
    return [
        (a, p, f"{cm / 100:.2f}")
        for a, p, cm in zip(ADDRESSES, places, ranges_cm, strict=True)
        if cm
    ]


def lec(count, ranges_cm):
    links = [f",AN{n},{','.join(link)}" for n, link in enumerate(_dwm1001(ranges_cm))]
    return f"DIST,{len(links)}{''.join(links)},POS,8.00,3.50,0.30,80\r\n".encode()


def les(count, ranges_cm):
    links = "".join("{}[{}]={} ".format(*link) for link in _dwm1001(ranges_cm))
    return f"{links}le_us=3000 est[8.00,3.50,0.30,80] \r\n".encode()


def qorvo_json(count, ranges_cm):
    more = '"LPDoA_deg":0.00,"LAoA_deg":0.00,"LFoM":0,"RAoA_deg":0.00,"CFO_100ppm":-639'
    results = [
        f'{{"Addr":"0x{n:04x}","Status":' + (f'"Ok","D_cm":{cm},{more}}}' if cm else '"Err"}')
        for n, cm in enumerate(ranges_cm, 1)
    ]
    return f'{{"Block":{count}, "results":[{",".join(results)}]}}\r\n'.encode()


def qorvo_notification(count, ranges_cm):
    results = [
        f"\n\r [mac_address=0x{n:04x}, status="
        + (f'"SUCCESS", distance[cm]={cm}, RSSI[dBm]=-66.5]' if cm else '"RX_TIMEOUT"]')
        for n, cm in enumerate(ranges_cm, 1)
    ]
    return (
        f"SESSION_INFO_NTF: {{session_handle=1, sequence_number={count}, block_index={count}, "
        f"n_measurements=4{';'.join(results)}}}\r\n"
        "RANGE_DIAGNOSTICS_NTF: {n_reports=1\n\r [msg_id=CONTROL, action=TX, "
        "frame_status={SUCCESS: 1, WIFI_COEX: 0}, nb_aoa=0]}\r\n"
    ).encode()


def _mauwb(count, slots, tag):
    mask = sum(1 << slot for slot, cm in enumerate(slots) if cm)
    ranges = ",".join(map(str, slots))
    return f"AT+RANGE=tid:{tag},mask:{mask:02X},seq:{count % 256},range:({ranges})"


def mauwb(count, ranges_cm, tag=0):
    ids = ",".join(str(n if cm else -1) for n, cm in enumerate(ranges_cm, 1))
    return f"{_mauwb(count, [*ranges_cm, 0, 0, 0, 0], tag)},ancid:({ids},-1,-1,-1,-1)\r\n".encode()


def mauwb_with_levels(count, ranges_cm):
    levels = ",".join(["-77.93"] * 8)
    return f"{_mauwb(count, [0, *ranges_cm, 0, 0, 0], 0)},rssi:({levels})\r\n".encode()


def mauwb_json(count, ranges_cm):
    return f'{{"id":0,"range":[0,{",".join(map(str, ranges_cm))},0,0,0]}}\r\n'.encode()


def trek1000(count, ranges_cm):
    slots = [0, *ranges_cm, 0, 0, 0]
    mask = sum(1 << slot for slot, cm in enumerate(slots) if cm)
    ranges = " ".join(f"{10 * cm:08x}" for cm in slots)
    line = f" {mask:02x} {ranges} 095f {count % 256:02x} {5000 + 100 * count:08x} t0:0\r\n"
    return f"mc{line}mr{line}".encode()


def arduino(count, ranges_cm):
    lines = (
        f"from: {n}\t Range: {cm / 100:.2f} m\t RX power: -70.12 dBm\r\n"
        for n, cm in enumerate(ranges_cm, 1)
        if cm
    )
    return "".join(lines).encode()


def _mm(cm):
    return (10 * cm).to_bytes(3, "little", signed=True)


def _summed(frame):
    return frame + bytes([sum(frame) & 0xFF])


def _node_frame(kind, head, nodes):
    body = head + bytes([len(nodes)]) + b"".join(nodes)
    return _summed(struct.pack("<BBH", 0x55, kind, len(body) + 5) + body)


def _clock(count):
    return struct.pack("<I", 5000 + 100 * count)


def _nodes(ranges_cm, rest, id_bytes=1):
    return [
        bytes([ANCHOR]) + n.to_bytes(id_bytes, "little") + _mm(cm) + rest
        for n, cm in enumerate(ranges_cm, 1)
        if cm
    ]


def tag_frame0(count, ranges_cm):
    slots = b"".join(map(_mm, [0, *ranges_cm, 0, 0, 0]))
    return _summed(
        bytes([0x55, 1, 0, TAG]) + bytes(18) + slots + bytes(62) + _clock(count) + bytes(15)
    )


def anchor_frame0(count, ranges_cm):
    tag = bytes([3, TAG]) + bytes(9) + struct.pack("<8H", 0, *ranges_cm, 0, 0, 0)
    return b"\x55\x00" + tag + b"\xff" * (29 * 27 + 67) + _clock(count) + bytes(12) + b"\xee"


def node_frame2(count, ranges_cm):
    head = bytes([TAG, 0]) + bytes(96) + _clock(count) + bytes(12)
    return _node_frame(4, head, _nodes(ranges_cm, bytes(8)))


def node_frame3(count, ranges_cm):
    other_tag = bytes([TAG, 1]) + _mm(77) + bytes(2)
    nodes = [*_nodes(ranges_cm, b"\xb5\x9f"), other_tag]
    return _node_frame(5, bytes([TAG, 0]) + _clock(count) + bytes(10), nodes)


def node_frame4(count, ranges_cm):
    anchors = [node[1:] for node in _nodes(ranges_cm, b"")]
    tag = bytes([2, 0, 0, 88, len(anchors)]) + b"".join(anchors)
    return _node_frame(6, bytes([ANCHOR, 1]) + _clock(count) + bytes(10), [tag])


def node_frame5(count, ranges_cm):
    head = bytes([TAG, 0, 0, 0, 0]) + _clock(count) + bytes(10)
    return _node_frame(8, head, _nodes(ranges_cm, bytes(2), id_bytes=4))


def aoa_frame(count, ranges_cm):
    nodes = _nodes(ranges_cm, struct.pack("<h", -1250) + bytes(4))
    return _node_frame(7, bytes([TAG, 0]) + _clock(count) + bytes(10), nodes)


TEXT_FORMS = lec, les, qorvo_json, qorvo_notification, mauwb, mauwb_with_levels, mauwb_json
TEXT_FORMS += trek1000, arduino
BINARY_FORMS = (
    tag_frame0,
    anchor_frame0,
    node_frame2,
    node_frame3,
    node_frame4,
    node_frame5,
    aoa_frame,
)


class Radio:
    """A pseudo-terminal behind a lasting name, as udev gives a USB radio."""

    def __init__(self, name):
        self.name = name

    def plug_in(self):
        self._ends = os.openpty()
        self.name.symlink_to(os.ttyname(self._ends[1]))

    def unplug(self):
        self.name.unlink()
        for end in self._ends:
            os.close(end)

    def send(self, data):
        while data:
            data = data[os.write(self._ends[0], data) :]

    def typed(self, timeout_s=0.0):
        """What the host has sent since the last call."""
        keys = b""
        while select.select([self._ends[0]], [], [], 0 if keys else timeout_s)[0]:
            keys += os.read(self._ends[0], 1000)
        return keys

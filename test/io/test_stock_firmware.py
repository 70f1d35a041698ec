import contextlib
import datetime
import math

import pytest
from support import firmware
from support.firmware import ADDRESSES, BINARY_FORMS, PLACES, TEXT_FORMS, Radio

from mpc_localization import InputError
from mpc_localization.cli.main import main
from mpc_localization.io import read_recording, read_site
from mpc_localization.io.drivers.connection import Connection
from mpc_localization.io.drivers.interface import create_driver
from mpc_localization.io.drivers.rounds import Round
from mpc_localization.io.drivers.settings import RadioSettings
from mpc_localization.pipeline import with_paths
from mpc_localization.radio import Paths, Range

ROUNDS = [(895, 450, 1446, 886), (901, 0, 1434, 891), (902, 464, 1430, 887)]  # one answer fails
BANNER = b"\x00\xfe boot v1.2\r\n[000012.340 INF] cfg: 4 anchors\r\ndwm> \x1b[0m\r\nok\r\n"
FORMS = pytest.mark.parametrize("form", TEXT_FORMS + BINARY_FORMS)


def stream(form):
    return b"".join(form(count, ranges) for count, ranges in enumerate(ROUNDS))


def truth(form):
    ids = [int(each, 16) for each in ADDRESSES] if form in TEXT_FORMS[:2] else [1, 2, 3, 4]
    return [(i, cm / 100) for ranges in ROUNDS for i, cm in zip(ids, ranges, strict=True) if cm]


def links(*chunks):
    driver = create_driver("auto")
    items = [item for chunk in chunks for item in driver.feed(chunk)] + driver.finish()
    return [link[:2] for item in items if isinstance(item, Round) for link in item.links]


@pytest.fixture
def read(tmp_path):
    def read(data, name="uwb.log", **settings):
        (tmp_path / name).write_bytes(data)
        return read_recording(tmp_path / name, radio=RadioSettings(**settings))

    return read


def stamps(recording):
    return sorted({reading.time_s for reading in recording.ranges})


@FORMS
def test_a_log_is_recognised_by_its_content(read, form):
    recording = read(BANNER + stream(form) + BANNER, "capture.csv")
    assert [(each.anchor, each.range_m) for each in recording.ranges] == truth(form)
    first, second, third = stamps(recording)
    period_s = 0.2 if "qorvo" in form.__name__ else 0.1
    assert (second - first, third - second) == pytest.approx((period_s, period_s))


@FORMS
def test_bytes_may_come_one_by_one(form):
    assert links(*(bytes([byte]) for byte in stream(form))) == truth(form)


@FORMS
def test_a_cut_at_any_byte_costs_only_its_round_and_gives_no_wrong_range(form):
    first, middle, last = (form(count, ranges) for count, ranges in enumerate(ROUNDS))
    true = truth(form)
    for cut in range(0, len(first), 7 if len(first) > 500 else 1):
        assert set(true[4:]) <= set(links(first[cut:] + middle + last)) <= set(true)
        assert set(true[:7]) <= set(links(first + middle + last[:cut])) <= set(true)
        assert set(true[7:]) <= set(links(first[:cut] + middle + last)) <= set(true)


def test_a_garbled_line_keeps_its_sound_anchors():
    line = b"DIST,3,AN0,0090,1.00,0.00,nan,3.25,AN1,15BA,0.00,0,AN1,15BA,0.00,0.00,0.00,0.00\n"
    assert links(line, b"POS,7.10,5.24,-2.03,53\n 0) C584[1.23,2.34,0.50,67,x0D]\n") == [
        (144, 3.25)
    ]


def test_both_of_a_dwm1001s_forms_at_once_count_once():
    both = [form(0, ranges) for ranges in ROUNDS for form in (firmware.les, firmware.lec)]
    assert links(*both) == truth(firmware.lec)


def test_mauwb_slots_follow_mask_and_ids():
    line = (
        b"AT+RANGE=tid:1,mask:81,seq:65,range:(50,60,0,0,0,0,0,107),ancid:(8,1,-1,-1,-1,-1,-1,15)\n"
    )
    assert links(line) == [(8, 0.5), (15, 1.07)]


@pytest.mark.parametrize(
    ("banner", "form", "counts", "steps_s"),
    [
        (b"RANGING_DURATION [ms]: 50,\r\n", firmware.qorvo_notification, (7, 10, 0), (0.15, 0.05)),
        (b"AT+SETCAP=64,10,1\r\n", firmware.mauwb, (254, 255, 257), (0.64, 1.28)),
        (b"cfg: upd_rate_norm=5 upd_rate_stat=50\r\n", firmware.les, (0, 1, 2), (0.5, 0.5)),
    ],
)
def test_an_announced_rate_and_lost_rounds_set_the_times(read, banner, form, counts, steps_s):
    first, second, third = stamps(read(banner + b"".join(map(form, counts, ROUNDS))))
    assert (second - first, third - second) == pytest.approx(steps_s)


def test_the_rate_is_told_unless_it_is_stated(read, caplog):
    assert stamps(read(stream(firmware.lec), log_rate_hz=4)) == [0.25, 0.5, 0.75]
    assert not caplog.text
    read(stream(firmware.lec))
    assert "DWM1001 log has no clock, so its rounds are taken to come at 10 Hz" in caplog.text


@pytest.mark.parametrize(
    ("prefix", "start_s"),
    [
        ("[2024-05-01T12:00:0{}.250Z] ", 1714564800.25),
        ("2024-05-01T14:00:0{}.250+02:00 ", 1714564800.25),
        ("12:00:0{}.250 -> ", 43200.25),
        ("[01:00:0{}.250 PM] ", 46800.25),
        ("[12:00:0{}.250 AM] ", 0.25),
        ("171456480{}.25,", 1714564800.25),
        ("[{}.250000 0.000123] ", 0.25),
    ],
)
def test_a_terminals_stamps_are_the_clock(read, caplog, prefix, start_s):
    lines = [prefix.format(n).encode() + firmware.lec(n, each) for n, each in enumerate(ROUNDS)]
    assert stamps(read(b"".join(lines))) == [start_s, start_s + 1, start_s + 2]
    assert not caplog.text


@pytest.mark.parametrize(
    ("form", "saved"),
    [
        (firmware.mauwb, lambda data: data.decode().encode("utf-16")),
        (firmware.qorvo_json, lambda data: data.decode().encode("utf-16-be")),
        (firmware.node_frame3, lambda data: data.hex(" ").upper().encode()),
        (firmware.lec, lambda data: "\n".join(map(repr, data.splitlines(True))).encode()),
    ],
)
def test_a_log_as_windows_saves_it(read, form, saved):
    ranges = read(saved(stream(form))).ranges
    assert [(each.anchor, each.range_m) for each in ranges] == truth(form)


def test_several_tags_are_never_mixed(read, caplog):
    data = b"".join(firmware.mauwb(n, ROUNDS[tag], tag) for n in range(3) for tag in (2, 0))
    assert {each.range_m for each in read(data).ranges if each.anchor == 1} == {9.02}
    assert "tag 2 is read, and not 0; choose with radio.tag" in caplog.text
    assert {each.range_m for each in read(data, tag=0).ranges if each.anchor == 1} == {8.95}
    with pytest.raises(InputError, match="its tags are 0, 2"):
        read(data, tag=5)


@pytest.mark.parametrize(
    "data",
    [
        firmware.aoa_frame(0, (895,)),
        b'{"Block":1, "results":[{"Addr":"0x0001","Status":"Ok","D_cm":895,"LPDoA_deg":-31.00,'
        b'"LAoA_deg":-12.50,"LFoM":90,"RAoA_deg":3.00}]}\n',
        b'[mac_address=0x0001, status="SUCCESS", distance[cm]=895, loc_az_pdoa=-31.00, '
        b"loc_az=-12.50, rmt_az=3.00]}\n",
    ],
    ids=range(3),
)
def test_an_angle_becomes_a_path(read, data):
    (paths,) = read(data).paths
    assert (paths.anchor, *paths.length_m, *paths.aoa_az_rad) == (1, 8.95, math.radians(-12.5))
    (checked,) = read(data, angles="clockwise").paths
    assert checked.aoa_az_rad > 0 and checked.aoa_az_sigma_rad < 0.1 < 3 < paths.aoa_az_sigma_rad
    assert not len(read(data, angles="off").paths)
    assert [type(item) for item in with_paths(read(data))] == [Range]
    assert [type(item) for item in with_paths(read(data, angles="clockwise"))] == [Range, Paths]


def test_a_board_with_one_antenna_gives_no_angle(read):
    assert not len(read(stream(firmware.qorvo_json)).paths)


def test_a_dwm1001s_anchors_are_offered_as_a_site(read, caplog):
    site = read(stream(firmware.les)).site
    assert [(f"{a.id}", a.position) for a in site.anchors] == [
        (f"0x{address}", place) for address, place in zip(ADDRESSES, PLACES, strict=True)
    ]
    unplaced = stream(firmware.les).replace(b"10.00,", b"0.00,").replace(b"7.00,", b"0.00,")
    assert read(unplaced).site is None and "a site file is needed" in caplog.text
    assert len(read(firmware.lec(0, ROUNDS[0])).site.anchors) == 4


def test_convert_keeps_the_site_that_a_folder_has(tmp_path):
    (log := tmp_path / "uwb.log").write_bytes(stream(firmware.lec))
    out = tmp_path / "run"
    assert main(["convert", str(log), "-o", str(out), "--rate", "2"]) == 0
    assert len(read_site(out / "site.yaml").anchors) == 4
    assert stamps(read_recording(out)) == [0.5, 1.0, 1.5]
    (out / "site.yaml").write_text("ceiling: 3")
    assert main(["convert", str(log), "-o", str(out)]) == 0
    assert read_site(out / "site.yaml").ceiling == 3


def test_what_is_no_log_is_told_what_logs_are_read(read):
    with pytest.raises(InputError, match="Nor is it a radio's log, from a DWM1001's lec or les"):
        read(b"boot v1.2\r\nok\r\n")
    with pytest.raises(InputError, match="as after lep; use lec"):
        read(b"dwm> lep\r\nPOS,7.10,5.24,-2.03,53\r\n")


@pytest.mark.parametrize("form", TEXT_FORMS)
@pytest.mark.parametrize("strips", [False, True])
def test_lines_that_python_printed_as_bytes_are_read_whole(read, form, strips):
    lines = [line.strip() if strips else line for line in stream(form).splitlines(keepends=True)]
    recording = read("".join(f"{line}\n" for line in lines).encode())
    assert [(each.anchor, each.range_m) for each in recording.ranges] == truth(form)


@pytest.mark.parametrize(
    ("name", "count", "first_s"),
    [
        ("time-zone", None, 1741082400),
        ("afternoon", None, datetime.datetime(2025, 3, 4, 13).timestamp()),
        ("printed-bytes", 600, 0.1),
        ("arduino-dw1000", 800, 0.1),
        ("trek1000", 800, 0),
    ],
)
def test_the_logs_that_people_saved(shared_data, name, count, first_s):
    recording = read_recording(shared_data / "saved-logs" / f"{name}.log")
    assert stamps(recording)[:2] == pytest.approx([first_s, first_s + 0.1], abs=1e-5)
    assert count in (None, len(recording.ranges))


@pytest.mark.parametrize(
    ("name", "count"),
    [("dwm1001-lec", 236), ("dwm1001-les", 236), ("dwm3001-cli", 240), ("mauwb", 240)],
)
def test_the_outside_logs_are_read_whole(shared_data, name, count):
    ranges = list(read_recording(shared_data / "serial-logs" / f"{name}.log").ranges)
    assert len(ranges) == count
    assert [each.range_m for each in ranges[:4]] == pytest.approx(
        [8.95, 4.5, 4.47, 8.87], abs=0.011
    )


class Bench:
    """A connection whose time passes only when told."""

    def __init__(self, radio, **settings):
        self.radio, self.now_s = radio, 0.0
        self.connection = Connection(RadioSettings(port=str(radio.name), **settings), self.clock)

    def clock(self):
        return self.now_s

    def after(self, seconds, sent=b""):
        self.now_s += seconds
        self.radio.send(sent)
        self.connection.read(5 if sent else 0)
        return self.radio.typed(0.02)


@pytest.fixture
def bench(tmp_path):
    (radio := Radio(tmp_path / "uwb")).plug_in()
    with contextlib.ExitStack() as stack:
        stack.callback(radio.unplug)

        def connect(**settings):
            stack.callback((made := Bench(radio, **settings)).connection.close)
            return made

        yield connect


def test_a_silent_dwm1001_is_woken_and_then_left_alone(bench):
    port = bench()
    assert port.after(1.1) == b"\r\r"
    assert port.after(0.1, b"\r\nDWM1001 TWR Real Time Location System\r\ndw") == b""
    assert port.after(0.1, b"m> ") == b""
    assert port.after(0.4) == b"lec\r"
    for _ in range(5):
        assert port.after(10, firmware.lec(0, ROUNDS[0])) == b""
    assert port.after(17) == b"\r\r"  # it was restarted
    assert port.connection.baud == 115200


class Dwm1001:
    """The shell of a DWM1001: lec toggles, and a bare Enter repeats the last command."""

    def __init__(self, is_open, reports):
        self.is_open, self.reports, self.last = is_open, reports, b"lec" if reports else b"si"

    def answer(self, keys):
        if not self.is_open:
            self.is_open = keys == b"\r\r"
            return b"DWM1001 TWR Real Time Location System\r\ndwm> " * self.is_open
        for command in keys.split(b"\r")[:-1]:
            self.last = command or self.last
            self.reports ^= self.last == b"lec"
            if self.last == b"reset":
                self.__init__(is_open=False, reports=False)
        return b"\r\ndwm> " * keys.count(b"\r") * self.is_open


@pytest.mark.parametrize(("is_open", "reports"), [(False, False), (True, False), (True, True)])
def test_a_dwm1001_that_hears_no_anchor_is_switched_on_and_stays_so(bench, is_open, reports):
    port, tag, answer, states = bench(), Dwm1001(is_open, reports), b"", []
    for step_s in [0.5] * 12 + [4, 0.1, 0.4] * 10:
        answer = tag.answer(port.after(step_s, answer))
        states.append(tag.reports)
    assert all(states[11:])


def test_mauwbs_newest_sketch_is_found_at_its_speed(bench):
    port = bench()
    for _ in range(3):
        port.after(2.1, b"\xe0\x1c")
    port.after(0.1, b"AT+SETCAP=1,10,1\r\n" + firmware.mauwb(0, ROUNDS[0]))
    assert (port.after(20), port.connection.baud) == (b"", 250000)


def test_speeds_are_tried_until_frames_come_and_no_stranger_gets_commands(bench):
    port = bench()
    assert port.after(1.1, b"\xe0\x1c") == b"\r\r"
    assert (port.after(2.1, b"\xe0\x1c"), port.connection.baud) == (b"", 921600)
    port.after(0.1, firmware.node_frame3(0, ROUNDS[0]))
    assert (port.after(20), port.connection.baud) == (b"", 921600)


def test_a_start_command_is_sent_to_a_silent_radio(bench):
    assert bench(start_command="INITF").after(1.1) == b"INITF\r\n"

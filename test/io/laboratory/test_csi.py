"""Wi-Fi CSI, written here as the tools write it."""

import numpy as np
import pytest
from support.laboratory import PCAP_HEADER, channel, intel_record, nexmon_packet, noise

from mpc_localization import InputError
from mpc_localization.cli.main import main
from mpc_localization.estimation import create_estimator
from mpc_localization.io import read_recording

TONE_HZ = 312.5e3
INTEL_20 = np.r_[-28:-1:2, -1, 1:28:2, 28]


def csi(index, size=60.0, delay_m=40.0, gains=(1, 0.5j)):
    return size * channel(TONE_HZ * index, delay_m + np.array([0, 45.0]), np.array(gains))


def snapshots(path, content, **columns):
    path.write_bytes(content)
    return list(read_recording(path, columns=columns).snapshots)


def is_like(snapshot, response):
    """But for a common factor and for rounding, on the tones that it has."""
    own = snapshot.response.squeeze()
    known = np.isfinite(own)
    own, response = own[known], response[known]
    return np.allclose(own * np.vdot(own, response) / np.vdot(own, own), response, atol=3)


def test_an_intel_log_with_swapped_antennas_a_wrapping_clock_and_a_broken_packet(tmp_path, caplog):
    ports = (csi(INTEL_20) * np.array([[1, 0.5], [0.8j, -0.3], [-0.6, 0.7j]])[..., None]).round()
    first, second = (intel_record(ports, us, (1, 2, 0)) for us in (2**32 - 400, 600))
    other, broken = b"\0\4\xc1abc", intel_record(ports, 0)[:18] + b"\xff" + first[19:]
    found = snapshots(
        tmp_path / "log.dat", other + first + broken + second + first[:50], carrier_mhz="5320"
    )
    assert found[1].time_s - found[0].time_s == pytest.approx(0.001) and len(found) == 2
    assert found[0].aperture.frequency_hz == pytest.approx(5.32e9 + TONE_HZ * INTEL_20, abs=1)
    assert is_like(found[1], ports) and not found[0].aperture.common_clock
    assert np.mean(abs(found[0].response) ** 2) == pytest.approx(1e-5)  # 40 - 44 - 46 dBm
    assert "broken are left out" in caplog.text


def test_every_port_of_an_intel_card_counts_without_positions(tmp_path, caplog):
    rng = np.random.default_rng(0)
    ports = np.array([[csi(INTEL_20, gains=gains)] for gains in ((1, 0), (1, 0.8), (1, -0.8j))])
    (snapshot,) = snapshots(
        tmp_path / "a.dat", intel_record((ports + noise(rng, ports.shape, 2)).round(), 0)
    )
    paths = create_estimator().estimate(snapshot)
    assert paths.length_m[paths.gain_db > paths.gain_db.max() - 15] == pytest.approx([0, 45], abs=1)
    assert "only the first" not in caplog.text


def test_the_quarter_turn_of_a_40_mhz_frame_is_taken_out(tmp_path):
    index = np.r_[-58:0:4, 2:59:4]
    for turn in (1, 1j):
        sent = (csi(index) * np.where(index > 0, turn, 1)).round()[None, None]
        (snapshot,) = snapshots(tmp_path / "a.dat", intel_record(sent, 0, (0,), rate=0x900))
        assert is_like(snapshot, csi(index))


@pytest.mark.parametrize("chip", [0x65, 0x6A])
def test_nexmon_cores_and_streams_make_one_snapshot(chip, tmp_path):
    index, packets = np.arange(-128, 128), []
    ports = csi(index, 600) * np.array([[1, 0.5j], [-0.8, 0.3]])[..., None]
    for frame, core, stream in np.ndindex(2, 2, 2):
        values = ports[core, stream] * np.exp(2j * np.pi * TONE_HZ * index * 400e-9 * stream)
        values[[0, 128, 130, 139, 255]] = 2000  # guards, centre, status and a pilot
        packets.append(nexmon_packet(values.round(), 7 + frame / 8, frame, (core, stream), chip))
    found = snapshots(tmp_path / "a.pcap", PCAP_HEADER + b"".join(packets) + packets[0][:99])
    assert [(each.time_s, str(each.anchor)) for each in found] == [
        (t, "02:00:00:00:00:07") for t in (7, 7.125)
    ]
    assert found[0].aperture.frequency_hz == pytest.approx(5.21e9 + TONE_HZ * index[6:-5], abs=1)
    assert is_like(found[1], ports[..., 6:-5]) and np.isfinite(found[1].response).sum() == 4 * 233


@pytest.mark.parametrize("copies", [1, 4])
def test_a_20_mhz_frame_in_an_80_mhz_capture_is_cut_out(copies, tmp_path):
    own = np.arange(-32, 32)
    frame = csi(own, 600) * (abs(own) <= 26)
    values = np.concatenate([frame * (part == 1 or copies == 4) * 1j**part for part in range(4)])
    values = (values + noise(np.random.default_rng(0), 256, 0.7)).round()
    (snapshot,) = snapshots(
        tmp_path / "a.pcap", PCAP_HEADER + nexmon_packet(values, 0, 0, channel_spec=0xE12A)
    )
    assert snapshot.aperture.carrier_hz == pytest.approx(5.2e9) and is_like(snapshot, frame[6:-5])


def test_an_unknown_chip_is_asked_for(tmp_path):
    packet = nexmon_packet(csi(np.arange(-32, 32)).round(), 0, 0, chip=0x77)
    with pytest.raises(InputError, match="--column chip:=NAME"):
        snapshots(tmp_path / "a.pcap", PCAP_HEADER + packet)


def esp32_line(values, stamp_us, side=0, wide=0, espressif=False):
    numbers = [str(int(part)) for value in values.round() for part in (value.imag, value.real)]
    head = f"02:00:00:00:00:07,-60,11,1,0,{wide},1,1,0,0,0,0,-93,0,6,{side},{stamp_us},0,101,0"
    if espressif:
        return f'12:00:01 -> CSI_DATA,5,{head},{len(numbers)},1,"[{",".join(numbers)}]"\n'
    return f"CSI_DATA,AP,{head},0,1.5,{len(numbers)},[{' '.join(numbers)} ]\n"


def test_both_esp32_tools_and_each_order_of_tones(tmp_path, caplog):
    own, wide = np.arange(-32, 32), np.arange(-64, 64)
    legacy = csi(own) * (abs(own) <= 26)
    lines = [
        "I (312) wifi: [connected]\n",
        esp32_line(np.r_[99, 99, np.fft.ifftshift(legacy)[2:]], 1000),
        esp32_line(legacy, 1500)[:300] + "\n",
        *[esp32_line(np.r_[99, 99, legacy[2:]], 2000, side=1, espressif=True)] * 2,
        esp32_line(np.r_[legacy, np.fft.ifftshift(csi(wide))], 3000, side=2, wide=1),
    ]
    found = snapshots(tmp_path / "run.csv", "".join(lines).encode())
    assert [each.time_s for each in found] == [0.001, 0.002, 0.003] and "cut off" in caplog.text
    assert [round(each.aperture.carrier_hz / 1e6) for each in found] == [2437, 2437, 2427]
    assert all(map(is_like, found, [legacy[6:-5], legacy[6:-5], csi(wide)[6:-5]]))


@pytest.mark.parametrize("between", ["run", "run.mcap", "paths.csv"])
def test_csi_never_gives_a_pose_whatever_it_is_stored_as(between, tmp_path, capsys):
    records = [
        intel_record(csi(INTEL_20, 60 + k, 5).round()[None, None], k * 10**5, (0,))
        for k in range(4)
    ]
    (tmp_path / "a.dat").write_bytes(b"".join(records))
    (tmp_path / "site.yaml").write_text("anchors: [{id: 1, position: [0, 0, 0]}]")
    stored, command = str(tmp_path / between), "estimate" if between == "paths.csv" else "convert"
    assert main([command, str(tmp_path / "a.dat"), "-o", stored]) == 0
    words = [stored, "--site", str(tmp_path / "site.yaml"), "-o", str(tmp_path / "out.yaml")]
    assert main(["locate", *words, "--initial-pose", "5", "0", "0"]) == 1
    assert main(["survey", *words]) == 1
    assert capsys.readouterr().err.count("the radios share no clock") == 2
    if between == "run":
        (tmp_path / "run" / "truth.tum").write_text("0 5 0 0 0 0 0 1\n1 5 0 0 0 0 0 1\n")
        assert main(["report", *words[:-1], str(page := tmp_path / "page.html")]) == 0
        assert "share no clock" in page.read_text() and "Channel statistics" in page.read_text()


def test_an_esp32_table_goes_by_its_header(tmp_path):
    own = np.arange(-32, 32)
    values = esp32_line(legacy := csi(own) * (abs(own) <= 26), 0).split(",")[-1].strip()
    text = f'data;Channel;local_timestamp;type;mac;rssi\n"{values}";11.0;500;CSI_DATA;02:07;-60\n'
    (snapshot,) = snapshots(tmp_path / "run.csv", text.encode("utf-16"))
    assert (snapshot.time_s, snapshot.anchor, snapshot.aperture.carrier_hz) == (5e-4, 0x207, 2462e6)
    assert is_like(snapshot, legacy[6:-5])

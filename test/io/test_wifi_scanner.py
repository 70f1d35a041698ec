import os
import time

import pytest
from support.wifi_tools import INTERFACE, calls, fails, install, iw_entry, prints

from mpc_localization.errors import SettingError
from mpc_localization.io.wifi_scan import scanner as scanner_module
from mpc_localization.io.wifi_scan.scanner import WifiScanner
from mpc_localization.io.wifi_scan.settings import ScannerSettings

NOT_PERMITTED = fails("command failed: Operation not permitted (-1)", 255)
BUSY = fails("command failed: Device or resource busy (-16)", 240)
NMCLI_ROWS = prints("02\\:00\\:00\\:00\\:00\\:01:50\n")


@pytest.fixture(autouse=True)
def only_stand_ins(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(scanner_module, "INTERFACES", tmp_path / "net")


def new_scanner(**values):
    return WifiScanner(ScannerSettings(**{"interface": INTERFACE, "period_s": 0.05, **values}))


def poll_until(scanner, done):
    """The scans that came before ``done(scans)`` held."""
    scans, deadline = [], time.monotonic() + 30
    while not done(scans):
        assert time.monotonic() < deadline, scanner.problem
        scans += filter(None, [scanner.poll(7.0)])
        time.sleep(0.005)
    scanner.close()
    return scans


def unless_dump(script):
    return f'if [ "$4" = dump ]; then {prints(iw_entry(1))}; else {script}; fi'


def test_stale_entries_of_a_captured_scan_are_left_out(tmp_path, shared_data):
    install(tmp_path, "iw", prints((shared_data / "wifi-scans" / "iw-spaces.txt").read_text()))
    scanner = new_scanner(frequencies_mhz="2412, 2437")
    (scan,) = poll_until(scanner, len)
    assert calls(tmp_path) == [f"iw dev {INTERFACE} scan freq 2412 2437"]
    assert (len(scan.bssids), scanner.counts["stale"]) == (16, 10)
    assert (scan.time_s, scan.rssi_dbm[0], scan.age_s[0]) == (7.0, -57.0, 3.52)


def test_a_reading_from_before_the_last_listing_is_not_passed_on_again(tmp_path):
    install(tmp_path, "iw", prints(iw_entry(1, age_ms=7900) + iw_entry(2)))
    first, second = poll_until(new_scanner(), lambda scans: len(scans) == 2)
    assert (len(first.bssids), second.bssids) == (2, ("02:00:00:00:00:02",))


@pytest.mark.parametrize("script", [BUSY, prints("scan aborted!\n")])
def test_a_busy_card_is_read_from_the_cache_and_then_tried_again(tmp_path, script):
    install(tmp_path, "iw", unless_dump(script))
    scanner = new_scanner()
    poll_until(scanner, lambda scans: len(scans) == 2)
    assert [call.split()[-1] for call in calls(tmp_path)] == ["scan", "dump"] * 2
    assert (scanner.counts["busy"], scanner.problem) == (2, "")


def test_without_permission_the_cache_is_read_and_the_user_is_told(tmp_path):
    install(tmp_path, "iw", unless_dump(NOT_PERMITTED))
    scanner = new_scanner()
    poll_until(scanner, len)
    assert "CAP_NET_ADMIN" in scanner.problem


def test_without_permission_nmcli_takes_over(tmp_path):
    install(tmp_path, "iw", NOT_PERMITTED)
    install(tmp_path, "nmcli", NMCLI_ROWS)
    scanner = new_scanner()
    (scan,) = poll_until(scanner, len)
    assert (scanner.tool, scanner.problem, list(scan.rssi_dbm)) == ("nmcli", "", [-70.0])
    assert calls(tmp_path)[-1].endswith(f"wifi list ifname {INTERFACE} --rescan yes")


def test_a_list_that_nmcli_repeats_is_passed_on_once_and_reported(tmp_path):
    install(tmp_path, "nmcli", NMCLI_ROWS)
    scanner = new_scanner()
    assert len(poll_until(scanner, lambda _: scanner.problem)) == 1
    assert "wifi.scan" in scanner.problem


@pytest.mark.parametrize(
    ("name", "script", "words"),
    [
        ("iw", fails("command failed: Network is down (-100)", 156), "Network is down"),
        ("iw", prints(iw_entry(1, "55/100")), "no level in dBm"),
        ("iw", "printf '\\377\\376'", "lists no access point"),
        ("nmcli", fails("Error: NetworkManager is not running.", 8), "not running"),
        ("other", "", "iw or nmcli must be on the PATH"),
    ],
)
def test_problems_name_their_cause(tmp_path, name, script, words):
    install(tmp_path, name, script)
    scanner = new_scanner()
    assert not poll_until(scanner, lambda _: scanner.problem)
    assert words in scanner.problem


def test_a_scan_that_hangs_is_not_waited_for_and_is_ended(tmp_path):
    install(tmp_path, "iw", f"echo $$ > {tmp_path}/pid; exec /bin/sleep 600")
    scanner = new_scanner(timeout_s=1.0)
    assert (scanner.poll(0.0), scanner.poll(0.0), scanner.problem) == (None, None, "")
    poll_until(scanner, lambda _: scanner.problem)
    assert "no answer in 1 s" in scanner.problem
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def test_the_interface_is_found_once_it_appears(tmp_path):
    install(tmp_path, "iw", prints(iw_entry(1)))
    scanner = new_scanner(interface="")
    scanner.poll(0.0)
    assert "no wireless interface" in scanner.problem
    (tmp_path / "net" / "eth0").mkdir(parents=True)
    (tmp_path / "net" / INTERFACE / "phy80211").mkdir(parents=True)
    poll_until(scanner, len)
    assert (calls(tmp_path), scanner.problem) == ([f"iw dev {INTERFACE} scan"], "")


@pytest.mark.parametrize(
    "values", [{"interface": "wlan0 scan"}, {"interface": "--help"}, {"frequencies_mhz": "2.4 GHz"}]
)
def test_settings_that_are_not_names_or_frequencies_are_refused(values):
    with pytest.raises(SettingError, match=next(iter(values))):
        ScannerSettings(**values)

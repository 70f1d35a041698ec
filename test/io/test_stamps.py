import datetime

import pytest

from mpc_localization import InputError
from mpc_localization.io import read_recording
from mpc_localization.io.stamps import stamp_s

NOON_UTC_S = 1741953600  # of 14 March 2025
LOCAL_S = datetime.datetime(2025, 3, 14, 12).timestamp()


@pytest.mark.parametrize(
    ("text", "whole_s"),
    [
        ("2025-03-14T12:00:00.25Z", NOON_UTC_S),
        ("2025-03-14 14:00:00,250 +02:00", NOON_UTC_S),
        ("2025/03/14 14:00:00.25 UTC+2", NOON_UTC_S),
        ("3/14/2025 12:00:00.25 PM", LOCAL_S),
        ("14/03/2025 12:00:00.25", LOCAL_S),
        ("04.03.2025 12:00:00.25 UTC", NOON_UTC_S - 10 * 86400),
        ("Fri Mar 14 12:00:00.250 2025", LOCAL_S),
        ("01:00:02:250 pm", 13 * 3600 + 2),
    ],
)
def test_a_stamp_as_people_write_it(text, whole_s):
    assert stamp_s(text) == whole_s + 0.25


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("03/04/2025 12:00:00", "which is the month"),
        ("2025-03-14 12:00:00 XYZ", "zone is unknown"),
        ("2025-13-14 12:00:00", "no date"),
        ("00:01.3", "needs hours"),
    ],
)
def test_a_stamp_that_cannot_be_told_names_its_line(text, cause, tmp_path):
    (file := tmp_path / "ranges.csv").write_text(f"time_s,anchor,range_m\n{text},1,2\n")
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        read_recording(file)


def test_the_outside_table_of_dates(shared_data):
    columns = {"time_s": "Time", "anchor": "Address", "range_m": "Range"}
    found = read_recording(shared_data / "saved-logs" / "date-stamps.csv", columns=columns)
    first_s = datetime.datetime(2025, 3, 4, 12).timestamp() + 0.25
    assert [each.time_s - first_s for each in found.ranges] == list(range(8))

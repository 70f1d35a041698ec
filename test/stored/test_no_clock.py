"""Radios without a common clock, as first written. It must open for ever: never rewrite it."""

from pathlib import Path

from mpc_localization import io


def test_snapshots_and_paths_stay_relative():
    recording = io.read_recording(Path(__file__).parent / "no_clock")
    (snapshot,), (paths,) = recording.snapshots, recording.paths
    assert not snapshot.aperture.common_clock and (snapshot.response == 1j).all()
    assert paths.is_relative and (paths.length_m + paths.clock_offset_m).tolist() == [31, 35.5]

"""The default tracker: Kalman filters, one global assignment, and a probability for each track."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.radio import NO_TRACK, SPEED_OF_LIGHT
from mpc_localization.tracking import filters
from mpc_localization.tracking.features import AOA_AZ, LENGTH, common_turn, difference
from mpc_localization.tracking.frame import Clock, Frame
from mpc_localization.tracking.likelihood import (
    GATE_SIGMAS,
    clutter_count,
    clutter_from,
    diffuse_count,
    likelihood_ratio,
)
from mpc_localization.tracking.noise import NoiseModel
from mpc_localization.tracking.settings import TrackerSettings

# A sounder is run fast enough for lengths to change by about this much between snapshots, and
# no platform is taken to be slower than a slow walk, unless it stops for each snapshot.
USUAL_STEP_M, LONGEST_STEP_M = 0.05, 0.7
LEAST_SPEED_MPS = 0.7
# These lengths, and those of clutter, suit 500 MHz or more. Under that they grow with c / B.
COARSEST_BIN_M = 0.61
# Changes of rate within one interval, as shares of the speed: from cruising to a sharp corner.
MANOEUVRES = np.array([0.003, 0.03, 0.2, 1.0])
MANOEUVRE_PRIOR = np.array([0.7, 0.2, 0.08, 0.02])
MANOEUVRE_MEMORY = 0.8
# The chance that a new path stands nearly still, and the share of the speed that it then has.
STEADY_CHANCE, STEADY_SHARE = 0.3, 0.02

DETECTION = 0.8
SURVIVAL = 0.98
BIRTH_EXISTENCE = 0.05
CONFIRMED_EXISTENCE = 0.99
CONFIRMING_HITS = 3
TENTATIVE_MISSES = 2
# However doubtful a track is, it may take a path that fits it well.
LEAST_EXISTENCE = 0.3
# How far back the paths of a newly confirmed track are labelled, and clutter is learnt from.
HELD_SNAPSHOTS = 12


class _Scan(NamedTuple):
    """A frame's P paths as evidence: (P, 6) values and variances, and (P,) for the others."""

    values: FloatArray
    noise: FloatArray
    cursor: BoolArray
    clutter: FloatArray


class _Matches(NamedTuple):
    tracks: IntArray
    paths: IntArray
    ratio: FloatArray  # (levels, matches)
    level_weights: FloatArray


class KalmanFollower:
    """Follows every feature that the paths have, and learns noise, clutter and manoeuvres.

    Each track may change its rates by one of several amounts. The tracks vote on which is
    likely now, since all of them bend when the platform rounds a corner.
    """

    def __init__(self, settings: TrackerSettings, ids: Iterator[int], *, live: bool) -> None:
        self._settings = settings
        self._ids = ids
        self._live = live
        self._clock = Clock()
        self._noise = NoiseModel()
        self._tracks = np.zeros(0, filters.TRACK)
        self._level_weights = MANOEUVRE_PRIOR
        self._serials, self._unit_m = 0, 0.0
        self._recent: deque[tuple[Frame, IntArray]] = deque()

    def add(self, frame: Frame) -> None:
        """Predict, assign, correct, then let tracks be born, be confirmed and die."""
        self._clock.tick(frame.time_s)
        if not self._unit_m:
            bin_m = SPEED_OF_LIGHT / (frame.paths.bandwidth_hz or np.inf)
            self._unit_m = max(bin_m / COARSEST_BIN_M, 1.0)
        frame.features[:, LENGTH] /= self._unit_m
        scan = self._scan(frame)
        filters.predict(self._tracks, self._clock.interval_s)
        manoeuvres = self._manoeuvre_variances()
        if frame.paths.aoa_az_rad is not None:
            self._follow_turn(scan, manoeuvres)
        matches = self._assign(scan, manoeuvres)
        self._correct(frame.time_s, scan, manoeuvres, matches)
        self._weigh_existence(matches)
        owner = self._give_birth(frame.time_s, scan, matches)
        self._label(frame, owner)
        if self._tracks["misses"].any():
            self._drop_lost()

    def flush(self) -> None:
        """Release the frames that are held; the tracks go on."""
        for frame, _ in self._recent:
            frame.done = True

    def _scan(self, frame: Frame) -> _Scan:
        clutter = np.ones(len(frame.features))
        if self._recent:
            values = np.concatenate([earlier.features for earlier, _ in self._recent])
            loose = np.concatenate([earlier.track for earlier, _ in self._recent]) == NO_TRACK
            if loose.any():
                clutter += clutter_count(frame.features, values[loose]) / len(self._recent)
        if not frame.cursor.all():
            clutter += diffuse_count(frame.features, ~frame.cursor)
        noise = self._noise.variance(frame.paths, frame.features, self._unit_m)
        return _Scan(frame.features, noise, frame.cursor, clutter)

    def _manoeuvre_variances(self) -> FloatArray:
        """(levels, T, 6). A track born at the last snapshot may have any rate, at every level."""
        speed = self._settings.speed_mps / self._unit_m
        if not speed and self._clock.usual_s:
            step_m = min(max(LEAST_SPEED_MPS * self._clock.usual_s, USUAL_STEP_M), LONGEST_STEP_M)
            speed = step_m / self._clock.usual_s
        shares = np.where(self._newborn(), 1.0, MANOEUVRES[:, None])
        return (speed * shares[:, :, None] * filters.change_per_metre(self._tracks["value"])) ** 2

    def _newborn(self) -> BoolArray:
        return (self._tracks["hits"] == 1) & (self._tracks["misses"] == 0)

    def _follow_turn(self, scan: _Scan, manoeuvres: FloatArray) -> None:
        """Match without the arrival azimuths, and take out the shift that those have in common."""
        blind = scan.values.copy()
        blind[:, AOA_AZ] = np.nan
        matches = self._assign(scan._replace(values=blind), manoeuvres)
        voters = self._tracks.take(matches.tracks)
        change = difference(scan.values[matches.paths], voters["value"])[:, AOA_AZ]
        confirmed = voters["id"] != NO_TRACK
        filters.turn(self._tracks, common_turn(change[confirmed] if confirmed.any() else change))

    def _assign(self, scan: _Scan, manoeuvres: FloatArray) -> _Matches:
        from scipy.optimize import linear_sum_assignment

        tracks, (measured, noise, cursor, clutter) = self._tracks, scan
        spread = tracks["value_variance"] + manoeuvres * self._clock.interval_s**2
        ratio = np.zeros((len(MANOEUVRES), len(tracks), len(measured)))
        confirmed = tracks["id"] != NO_TRACK
        apart = measured[:, LENGTH] - tracks["value"][:, LENGTH, None]
        reach = GATE_SIGMAS**2 * (spread[-1, :, LENGTH, None] + noise[:, LENGTH])
        rows, columns = np.nonzero((apart**2 < reach) & (cursor | confirmed[:, None]))
        if len(rows):
            innovation = difference(measured[columns], tracks["value"][rows])
            variance = spread[:, rows] + noise[columns]
            density, crowd = likelihood_ratio(innovation, variance), clutter[columns]
            if (new := self._newborn()[rows]).any():
                drift = manoeuvres[:1, rows[new]] * self._clock.interval_s**2
                narrow = variance[:1, new] - (1 - STEADY_SHARE**2) * drift
                steady = STEADY_CHANCE * likelihood_ratio(innovation[new], narrow)
                density[:, new] = np.maximum(density[:, new], steady)
                # A track's own first path is no evidence of clutter there.
                own = clutter_from(measured[columns[new]], tracks["last"][rows[new]])
                crowd[new] = np.maximum(crowd[new] - own / len(self._recent), 1.0)
            ratio[:, rows, columns] = density / crowd

        weights = self._vote_on_manoeuvre(ratio.sum(axis=2))
        detected = DETECTION * np.maximum(tracks["existence"], LEAST_EXISTENCE)
        odds = (weights[:, None, None] * ratio).sum(axis=0) * (detected / (1 - detected))[:, None]
        rows, columns = linear_sum_assignment(np.log(np.maximum(odds, 1.0)), maximize=True)
        worthwhile = odds[rows, columns] > 1
        rows, columns = rows[worthwhile], columns[worthwhile]
        return _Matches(rows, columns, ratio[:, rows, columns], weights)

    def _vote_on_manoeuvre(self, support: FloatArray) -> FloatArray:
        """The levels' weights after one round of expectation-maximisation on confirmed tracks."""
        expected = MANOEUVRE_MEMORY * self._level_weights + (1 - MANOEUVRE_MEMORY) * MANOEUVRE_PRIOR
        voters = support[:, self._tracks["id"] != NO_TRACK]
        votes = expected[:, None] * (1 - DETECTION + DETECTION * voters)
        votes /= votes.sum(axis=0)
        return (expected + votes.sum(axis=1)) / (1 + votes.shape[1])

    def _correct(
        self, time_s: float, scan: _Scan, manoeuvres: FloatArray, matches: _Matches
    ) -> None:
        weights = self._level_weights = matches.level_weights
        level = np.full(len(self._tracks), weights.argmax())
        level[matches.tracks] = (weights[:, None] * matches.ratio).argmax(axis=0)
        chosen = manoeuvres[level, np.arange(len(level))]
        filters.add_manoeuvre(self._tracks, chosen, self._clock.interval_s)
        # take and put copy whole records, several times faster than indexing does.
        seen = self._tracks.take(matches.tracks)
        evidence = scan.values[matches.paths], scan.noise[matches.paths], time_s
        self._noise.learn(seen, *evidence)
        filters.correct(seen, *evidence)
        self._tracks.put(matches.tracks, seen)

    def _weigh_existence(self, matches: _Matches) -> None:
        """Bayes' rule for a target that may not exist, as in a Bernoulli filter."""
        evidence = np.full(len(self._tracks), 1 - DETECTION)
        evidence[matches.tracks] += DETECTION * matches.level_weights @ matches.ratio
        prior = SURVIVAL * self._tracks["existence"]
        self._tracks["existence"] = prior * evidence / (1 - prior + prior * evidence)
        self._tracks["misses"] += 1
        self._tracks["misses"][matches.tracks] = 0

    def _give_birth(self, time_s: float, scan: _Scan, matches: _Matches) -> IntArray:
        """Start a track on each cursor that is left; return each path's track's row, or -1."""
        owner = np.full(len(scan.values), -1)
        owner[matches.paths] = matches.tracks
        left = np.flatnonzero((owner < 0) & scan.cursor)
        if len(left):
            owner[left] = len(self._tracks) + np.arange(len(left))
            born = filters.start(scan.values[left], scan.noise[left], time_s)
            born["existence"] = BIRTH_EXISTENCE
            born["id"] = NO_TRACK
            born["serial"] = self._serials + np.arange(len(left))
            self._serials += len(left)
            self._tracks = np.concatenate([self._tracks, born])
        return owner

    def _label(self, frame: Frame, owner: IntArray) -> None:
        tracks = self._tracks
        for row in np.flatnonzero(
            (tracks["id"] == NO_TRACK) & (tracks["existence"] > CONFIRMED_EXISTENCE)
        ):
            if tracks["hits"][row] < CONFIRMING_HITS:
                continue
            tracks["id"][row] = next(self._ids)
            for earlier, serials in self._recent:
                own = serials == tracks["serial"][row]
                earlier.track[own] = tracks["id"][row]
                # The rates of a track's first few paths were mostly the prior's zero.
                earlier.length_rate_mps[own] = tracks["rate"][row, LENGTH] * self._unit_m
        owned = owner >= 0
        owners = tracks.take(owner[owned])
        frame.track[owned] = owners["id"]
        frame.smoothed_length_m[owned] = owners["value"][:, LENGTH] * self._unit_m
        frame.length_rate_mps[owned] = owners["rate"][:, LENGTH] * self._unit_m
        serials = np.full(len(owner), -1)
        serials[owned] = owners["serial"]
        self._recent.append((frame, serials))
        frame.done = self._live
        if len(self._recent) > HELD_SNAPSHOTS:
            self._recent.popleft()[0].done = True

    def _drop_lost(self) -> None:
        patience = self._settings.max_missed
        tentative = self._tracks["id"] == NO_TRACK
        allowed = np.where(tentative, min(TENTATIVE_MISSES, patience), patience)
        self._tracks = self._tracks.compress(self._tracks["misses"] <= allowed)

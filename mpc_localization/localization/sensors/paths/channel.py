"""All that is learnt of the radio channel, from what the best hypothesis makes of the paths."""

import cython
import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.compiled import (
    Flag,
    Index,
    IndexMatrix,
    Indices,
    Matrix,
    Stack,
    Vector,
    isnan,
    log,
)
from mpc_localization.geometry import RayTracer
from mpc_localization.localization.models import wall_losses
from mpc_localization.localization.models.path_errors import AOA_AZ, AOD_AZ, DETECTION, MARGINS_DB
from mpc_localization.localization.models.paths import error_weight
from mpc_localization.localization.models.wall_losses import WallLosses
from mpc_localization.localization.sensors.paths.association import Matcher
from mpc_localization.localization.sensors.paths.errors import JITTER_SIGMA_M
from mpc_localization.localization.sensors.paths.levels import Levels
from mpc_localization.localization.sensors.paths.noise import Noise
from mpc_localization.localization.sensors.paths.prediction import Expected
from mpc_localization.localization.sensors.paths.records import Detections, RayFacts
from mpc_localization.localization.sensors.paths.sounding import MAX_PATHS, Sounding

_BARE_FLOOR_DB = -35.0  # below a direct path at 1 m, where paths come without gains
_EAGER_STEPS, _LATER_EVERY = 150, 3  # the channel changes slowly, and learning takes time
_CURVE_TRIALS, _CURVE_MEMORY = 30.0, 300.0  # rays that the prior is worth at each knot; snapshots
_CURVE_EDGES_DB = np.append(MARGINS_DB, MARGINS_DB.max() + 4) - 2
_RECORD_MEMORY = 25.0  # snapshots
_LEVEL_SHARE = 0.3  # of a gain's information: one ray's surprises are alike from step to step

# Clutter's bins of the length past the first path, which has one of its own.
_EXCESS_EDGES_M = np.array([-1.0, 1e-9, 0.5, 1, 2, 3, 4.5, 6, 8, 11, 15, 20, 30, 45, 70, 150])
# Coarser zones, each with strengths of its own: the first path, a body's scatter, and so on.
_ZONES = np.array([0, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 4, 4], np.int64)
_STRENGTH_EDGES_DB = np.array([0.0, 4, 6, 8, 10, 12, 15, 18, 22, 27, 33, 50])
_BARE_STRENGTH_DB = 9.0  # given to paths that have no gain
_PRIOR_PATHS, _MEMORY = 0.5, 200.0  # in each bin; snapshots
_PRIOR_SHARE = np.linspace(
    0.8, 0.3, len(_STRENGTH_EDGES_DB) - 1
)  # of clutter, from weak paths to strong ones
_PRIOR_TRIALS = 4.0  # paths that this is worth
# However clean the past, a stray path must not be fatal, and the direct one may be blocked.
_LEAST_SHARE, _LEAST_FIRST_SHARE = 0.05, 0.2
_SECTORS, _SECTOR_MEMORY, _PRIOR_IN_SECTOR = 18, 4.0, 1.0  # of azimuth; snapshots; paths


class Channel:
    """Levels, walls, the ``curve`` of detection over a ray's margin, clutter and noise.

    Each ray's record catches what no plan shows: a cupboard before the wall, a window, a person
    in the way. ``has_records`` says whether a confirmed pose has ever added to one.
    """

    def __init__(self, tracer: RayTracer, field_of_view_rad: float) -> None:
        self.walls = wall_losses.Walls(tracer.site, tracer.bodies[0])
        self.levels, self.noise = Levels(field_of_view_rad), Noise(JITTER_SIGMA_M**2)
        self.clutter, self.curve = Clutter(), DETECTION.copy()
        self._hits_and_trials = np.zeros((len(DETECTION), 2))
        self._steps, self.has_records = 0, False
        self._by_sector: dict[tuple[int, int], FloatArray] = {}

    def observe(self, sounding: Sounding) -> Detections:
        """Work out what does not depend on the pose."""
        self.levels.observe(sounding)
        clutter, chance = self.clutter.observe(sounding)
        for row, quantity in enumerate(sounding.quantities):
            if quantity in (AOA_AZ, AOD_AZ):
                seen = self._by_sector.setdefault((sounding.anchor, quantity), np.zeros(_SECTORS))
                _crowd_by_azimuth(seen, sounding.value[row], clutter)
        variance, resolution_m = self.noise.variance(sounding), self.noise.resolution_m(sounding)
        if sounding.gain_db is None or sounding.strength_db is None:
            floor_db = np.full(len(clutter), _BARE_FLOOR_DB)
        else:
            floor_db = sounding.gain_db - sounding.strength_db
        return Detections(sounding, variance, clutter, floor_db, chance, resolution_m)

    def learn(
        self, sounding: Sounding, facts: RayFacts, rays: Expected, pairs: Matcher, weight: float
    ) -> None:
        """Clutter, detection, noise and levels, which hold anywhere."""
        self._steps += 1
        if self._steps >= _EAGER_STEPS and self._steps % _LATER_EVERY:
            return
        self.clutter.learn(pairs, weight)
        self._learn_curve(rays, pairs, weight)
        d: Index
        for d, quantity in enumerate(sounding.quantities):
            count: float = 0.0
            surplus: float = 0.0
            for p in range(pairs.count):
                error: float = pairs.error[p, d]
                variance: float = pairs.error_variance[p, d]
                if not isnan(error):  # under Student's t, the tamed square has a mean of 7/8
                    share: float = weight * pairs.probability[p] / variance
                    count += share
                    surplus += share * (error * error * error_weight(error, variance) - 0.875)
            self.noise.learn(quantity, count, surplus)
        if pairs.has_gains:
            self._learn_levels(sounding, facts.bounces, rays, pairs, weight)

    def learn_rays(
        self, facts: RayFacts, rays: Expected, pairs: Matcher, weight: float, by_echoes: float
    ) -> None:
        """What each wall passes and reflects, and each ray's record, under a confirmed pose."""
        sightings = np.zeros((rays.count, 5))
        seen: Matrix = sightings
        record: Matrix = facts.record
        kept: float = 1 - 1 / _RECORD_MEMORY
        for p in range(pairs.count):
            share: float = pairs.probability[p] / (pairs.found[pairs.ray[p]] + 1e-9)
            seen[pairs.ray[p], 4] += share * pairs.surprise_db[p]
        for k in range(rays.count):
            seen[k, 0] = weight * rays.own_share[k] * (rays.presence[k] == 1)
            seen[k, 1], seen[k, 2], seen[k, 3] = (
                rays.margin_db[k],
                rays.detection[k],
                pairs.found[k],
            )
            row: Index = rays.rows[k]
            record[row, 0] = kept * record[row, 0] + by_echoes * pairs.found[k]
            record[row, 1] = kept * record[row, 1] + rays.due[k]
        self.has_records, scatter_db = True, self.levels.scatter_db * pairs.has_gains
        passing: WallLosses = self.walls.passing
        reflecting: WallLosses = self.walls.reflecting
        curve: Vector = self.curve
        passing.learn(facts.passed, rays.rows, seen, curve, scatter_db)
        reflecting.learn(facts.bounced, rays.rows, seen, curve, scatter_db)

    def _learn_curve(self, rays: Expected, pairs: Matcher, weight: float) -> None:
        counts: Matrix = self._hits_and_trials
        edges_db: Vector = _CURVE_EDGES_DB
        curve: Vector = self.curve
        prior: Vector = DETECTION
        trials: float = _CURVE_TRIALS
        kept: float = 1 - 1 / _CURVE_MEMORY
        for k in range(rays.count):
            if rays.presence[k] == 1:
                knot: Index = _bin(edges_db, rays.margin_db[k])
                counts[knot, 0] += weight * pairs.found[k]
                counts[knot, 1] += weight * rays.own_share[k] * rays.open_share[k]
        for knot in range(len(curve)):
            share: float = (counts[knot, 0] + trials * prior[knot]) / (counts[knot, 1] + trials)
            # A wrong pose must not be able to teach that nothing is ever detected.
            curve[knot] = min(max(share, prior[knot] / 2), 0.95)
            counts[knot, 0] *= kept
            counts[knot, 1] *= kept

    def _learn_levels(
        self,
        sounding: Sounding,
        bounces: IndexMatrix,
        rays: Expected,
        pairs: Matcher,
        weight: float,
    ) -> None:
        """A gain depends on five terms: the constant, two losses and two knots of the pattern."""
        information: Matrix = self.levels.information
        pull: Vector = self.levels.pull
        terms: Vector = self.levels.terms
        knots_rad: Vector = self.levels.knots_rad
        precision: float = _LEVEL_SHARE / self.levels.scatter_db**2
        term: Indices = np.arange(5, dtype=np.int64)
        slope: Vector = np.empty(5)
        count: float = 0.0
        total_db: float = 0.0
        squares: float = 0.0
        for p in range(pairs.count):
            k: Index = pairs.ray[p]
            # A weak ray is seen only when it happens to be strong, so it counts less.
            share: float = weight * pairs.probability[p] * min(2 * rays.due[k], 1.0)
            knot: Index = _bin(knots_rad, rays.off_axis_rad[k])
            term[3], term[4] = 3 + knot, 4 + knot
            slope[0], slope[1], slope[2] = 1.0, bounces[rays.rows[k], 0], bounces[rays.rows[k], 1]
            slope[4] = rays.off_axis_rad[k] / knots_rad[1] - knot
            slope[3] = 1 - slope[4]
            for i in range(5):
                pull[term[i]] += precision * share * slope[i] * pairs.surprise_db[p]
                for j in range(5):
                    information[term[i], term[j]] += precision * share * slope[i] * slope[j]
                    pull[term[i]] += precision * share * slope[i] * slope[j] * terms[term[j]]
            count += share
            total_db += share * pairs.surprise_db[p]
            squares += share * pairs.surprise_db[p] ** 2
        self.levels.learn(sounding.anchor, count, total_db, squares)


@cython.cclass
class Clutter:
    """A Poisson intensity over excess length and strength: that of all paths, times a share.

    The first needs no pose, and is learnt always. The share is that of unassociated paths. Each
    zone and strength has its count of paths, of paths tried, of those unassociated, and that share.
    """

    _excess_edges_m: Vector
    _strength_edges_db: Vector
    _zones: Indices
    _by_excess: Vector
    _in_zone: Vector
    _cells: Stack
    _bins: IndexMatrix
    _snapshots: float

    def __init__(self) -> None:
        self._excess_edges_m, self._strength_edges_db = _EXCESS_EDGES_M, _STRENGTH_EDGES_DB
        cells = np.zeros((_ZONES.max() + 1, len(_PRIOR_SHARE), 4))
        cells[..., 3] = _PRIOR_SHARE
        self._zones, self._cells, self._in_zone = _ZONES, cells, np.zeros(len(cells))
        self._by_excess, self._bins = np.zeros(len(_ZONES)), np.zeros((MAX_PATHS, 3), np.int64)
        self._snapshots = 0.0

    def __reduce__(self) -> tuple:
        arrays = [np.array(self._cells), np.array(self._in_zone), np.array(self._by_excess)]
        return Clutter, (), [*arrays, self._snapshots]

    def __setstate__(self, learnt: list) -> None:
        self._cells, self._in_zone, self._by_excess, self._snapshots = learnt

    def rate(self) -> float:
        """Mean number of clutter paths in a snapshot."""
        cells = np.asarray(self._cells)
        return float(np.vdot(cells[..., 0], cells[..., 3]) / max(self._snapshots, 1.0))

    def observe(self, sounding: Sounding) -> tuple[FloatArray, float]:
        """Count the paths, and return ``Detections.clutter`` and ``Detections.chance``."""
        length_m: Vector = sounding.length_m
        given = sounding.strength_db
        has_gains: Flag = given is not None
        strength_db: Vector = np.full(len(length_m), _BARE_STRENGTH_DB) if given is None else given
        prior: float = _PRIOR_PATHS
        kept: float = 1 - 1 / _MEMORY
        zone: Index
        level: Index
        self._snapshots = kept * self._snapshots + 1
        for i in range(len(self._by_excess)):
            self._by_excess[i] *= kept
        for m in range(len(length_m)):
            excess: Index = _bin(self._excess_edges_m, length_m[m] - length_m[0])
            zone, level = self._zones[excess], _bin(self._strength_edges_db, strength_db[m])
            self._bins[m, 0], self._bins[m, 1], self._bins[m, 2] = excess, zone, level
            self._by_excess[excess] += 1
            self._cells[zone, level, 0] += 1 / kept
        usual: float = 0.0
        explained: float = 0.0
        for zone in range(len(self._cells)):
            self._in_zone[zone] = 0.0
            for level in range(self._cells.shape[1]):
                self._cells[zone, level, 0] *= kept
                self._in_zone[zone] += self._cells[zone, level, 0] + prior
                usual += self._cells[zone, level, 0]
                explained += self._cells[zone, level, 0] * (1 - self._cells[zone, level, 3])
        # Anchors near and far give different numbers of paths, so the count sets the scale.
        scale: float = (len(length_m) + 1) / (usual + self._snapshots)
        chance: float = -scale * explained
        intensities = np.empty(len(length_m))
        intensity: Vector = intensities
        for m in range(len(length_m)):
            excess, zone, level = self._bins[m, 0], self._bins[m, 1], self._bins[m, 2]
            chance -= log(self._cells[zone, level, 3])
            intensity[m] = self._cells[zone, level, 3] * scale * (self._by_excess[excess] + prior)
            intensity[m] /= self._excess_edges_m[excess + 1] - self._excess_edges_m[excess]
            if has_gains:
                intensity[m] *= (self._cells[zone, level, 0] + prior) / self._in_zone[zone]
                intensity[m] /= self._strength_edges_db[level + 1] - self._strength_edges_db[level]
        return intensities, chance

    def learn(self, pairs: Matcher, weight: float) -> None:
        """From the pairings of the paths that were last observed."""
        prior_share: Vector = _PRIOR_SHARE
        trials: float = _PRIOR_TRIALS
        kept: float = 1 - weight / _MEMORY
        m: Index
        for m in range(len(pairs.clutter)):
            self._cells[self._bins[m, 1], self._bins[m, 2], 1] += weight
            self._cells[self._bins[m, 1], self._bins[m, 2], 2] += weight
        for p in range(pairs.count):
            m = pairs.path[p]
            self._cells[self._bins[m, 1], self._bins[m, 2], 2] -= weight * pairs.probability[p]
        for zone in range(len(self._cells)):
            least: float = _LEAST_SHARE if zone else _LEAST_FIRST_SHARE
            for level in range(self._cells.shape[1]):
                share: float = self._cells[zone, level, 2] + trials * prior_share[level]
                self._cells[zone, level, 3] = max(
                    share / (self._cells[zone, level, 1] + trials), least
                )
                self._cells[zone, level, 1] *= kept
                self._cells[zone, level, 2] *= kept


def _crowd_by_azimuth(seen: FloatArray, azimuth: FloatArray, clutter: FloatArray) -> None:
    """Paths crowd along a corridor, and toward a hall's pillars."""
    known = ~np.isnan(azimuth)
    sectors = (azimuth[known] / (2 * np.pi) * _SECTORS).round().astype(np.int64) % _SECTORS
    seen += np.bincount(sectors, minlength=_SECTORS) - seen / _SECTOR_MEMORY
    counts = seen + _PRIOR_IN_SECTOR
    clutter[known] *= (counts / counts.mean())[sectors]


@cython.cfunc
def _bin(edges: Vector, value: float) -> Index:
    """The outer bins also hold what lies beyond them."""
    index: Index = 0
    while index < len(edges) - 2 and edges[index + 1] < value:
        index += 1
    return index

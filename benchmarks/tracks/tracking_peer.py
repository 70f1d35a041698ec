"""Stone Soup's GM-PHD filter on path lengths, as the tracking benchmarks' peer."""

import datetime
import importlib.util
from collections.abc import Sequence

import numpy as np

from benchmarks.harness import Unavailable
from mpc_localization.radio import Paths

# Densities of white acceleration noise to choose from, in m^2/s^3.
ACCELERATIONS = (1.0, 100.0, 10_000.0)
# Survival and detection are those of Table I in Mahler et al. (2017).
SURVIVAL, DETECTION = 0.99, 0.95
CLUTTER_PER_M = 1e-3
BIRTH_WEIGHT = 0.02
BIRTH_SIGMA = (10.0, 30.0)  # m and m/s, about the first detections
REPORTED_WEIGHT = 0.5


def gm_phd(detections: Sequence[Paths], acceleration: float) -> list[Paths]:
    """The filter's estimates for each snapshot, with its tags as track ids."""
    if not importlib.util.find_spec("stonesoup"):
        raise Unavailable("pip install stonesoup")
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
    from stonesoup.measures import Mahalanobis
    from stonesoup.mixturereducer.gaussianmixture import GaussianMixtureReducer
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition.linear import ConstantVelocity
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import TaggedWeightedGaussianState
    from stonesoup.updater.kalman import KalmanUpdater
    from stonesoup.updater.pointprocess import PHDUpdater

    sigma_m = np.median(np.concatenate([paths.length_sigma_m for paths in detections]))
    kalman = KalmanUpdater(LinearGaussian(2, (0,), np.array([[sigma_m**2]])))
    predictor = KalmanPredictor(ConstantVelocity(acceleration))
    gate = DistanceHypothesiser(predictor, kalman, Mahalanobis(), missed_distance=5)
    hypothesiser = GaussianMixtureHypothesiser(gate, order_by_detection=True)
    updater = PHDUpdater(
        kalman,
        clutter_spatial_density=CLUTTER_PER_M,
        prob_detection=DETECTION,
        prob_survival=SURVIVAL,
    )
    reducer = GaussianMixtureReducer(prune_threshold=1e-4, merge_threshold=4)
    centre_m = np.median(np.concatenate([paths.length_m for paths in detections[:5]]))

    components: list = []
    ids: dict[str, int] = {}
    answers = []
    for paths in detections:
        stamp = datetime.datetime(2000, 1, 1) + datetime.timedelta(seconds=paths.time_s)
        birth = TaggedWeightedGaussianState(
            [[centre_m], [0.0]],
            np.diag(np.square(BIRTH_SIGMA)),
            timestamp=stamp,
            weight=BIRTH_WEIGHT,
            tag=TaggedWeightedGaussianState.BIRTH,
        )
        seen = [Detection([[length]], timestamp=stamp) for length in paths.length_m]
        hypotheses = hypothesiser.hypothesise([*components, birth], seen, timestamp=stamp)
        components = list(reducer.reduce(updater.update(hypotheses)))
        shown = [state for state in components if state.weight > REPORTED_WEIGHT]
        lengths = [float(state.state_vector[0, 0]) for state in shown]
        tracks = [ids.setdefault(state.tag, len(ids)) for state in shown]
        answers.append(
            Paths(paths.time_s, paths.anchor, lengths, smoothed_length_m=lengths, track=tracks)
        )
    return answers

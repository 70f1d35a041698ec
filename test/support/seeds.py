"""For tests whose single draw fails now and then, though the product is right."""

import functools
import inspect

import numpy as np


def on_most_seeds(test):
    """The test gets a ``seed`` or an ``rng``, and must pass with four of seven."""
    parameters = inspect.signature(test).parameters

    @functools.wraps(test)
    def run(**arguments):
        passed = 0
        for seed in range(7):
            drawn = {"seed": seed} if "seed" in parameters else {"rng": np.random.default_rng(seed)}
            try:
                test(**arguments, **drawn)
            except AssertionError:
                if seed - passed == 3:
                    raise
            else:
                if (passed := passed + 1) == 4:
                    return

    others = [one for one in parameters.values() if one.name not in ("seed", "rng")]
    run.__signature__ = inspect.Signature(others)
    return run

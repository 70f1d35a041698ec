"""A pytest plugin under which the kernels' calls are repeated by their NumPy twins, and compared.

Any tests run under it: `PYTHONPATH=test pytest -p support.kernel_twins FILE`.
"""

import copy
import functools
import inspect
from collections import Counter

import numpy as np

from mpc_localization import kernels

CALLS = Counter()
_ALL_OF_THE_FIRST, _THEN_EVERY = 100, 11
_ITERATED = "mpc_localization.estimation.delay.search.search_paths"
_ROUNDING = 1e-11  # on its data, which moves the twin at least as far as the order of sums does
_compiled = kernels.compiled


def assert_equal(ours, twins, where, nudged=None):
    """``nudged`` is the twin's result from other rounding, which no kernel can come closer than."""
    if isinstance(twins, tuple):
        for place, pair in enumerate(zip(ours, twins, strict=True)):
            assert_equal(*pair, f"{where}, {place}", nudged and nudged[place])
        return
    if twins is None:
        assert ours is None, where
        return
    ours, twins = np.asarray(ours), np.asarray(twins)
    assert (ours.shape, ours.dtype) == (twins.shape, twins.dtype), where
    if twins.dtype.kind not in "fc":
        np.testing.assert_array_equal(ours, twins, where)
        return
    tolerance = 1e-6 if np.finfo(twins.dtype).bits == 64 else 1e-3
    scale = np.abs(twins[np.isfinite(twins)]).max(initial=1e-3)
    floor = max(1e-3 * tolerance * scale, 0 if nudged is None else np.abs(nudged - twins).max())
    np.testing.assert_allclose(ours, twins, tolerance, floor, err_msg=where)


def with_other_rounding(twin, data, *others):
    return twin(data * np.random.default_rng(0).normal(1, _ROUNDING, data.shape), *others)


def arrays_in(value, where, depth=3):
    """An argument's arrays, also those that its attributes hold."""
    if isinstance(value, np.ndarray):
        yield where, value
    elif depth:
        parts = value._asdict() if hasattr(value, "_asdict") else getattr(value, "__dict__", {})
        for name, part in parts.items():
            yield from arrays_in(part, f"{where}.{name}", depth - 1)


def compared(twin):
    kernel, name = _compiled(twin), f"{twin.__module__}.{twin.__name__}"
    assert kernel is not twin, f"{name} is not compiled"

    @functools.wraps(twin)
    def both(*arguments):
        CALLS[name] += 1
        if CALLS[name] > _ALL_OF_THE_FIRST and CALLS[name] % _THEN_EVERY:
            return kernel(*arguments)
        modules = {id(x): x for x in arguments if inspect.ismodule(x)}
        copies = copy.deepcopy(arguments, modules)
        expected, result = twin(*copies), kernel(*arguments)
        try:
            assert_equal(result, expected, f"{name}: result")
        except AssertionError:
            if name != _ITERATED:  # over whose many steps rounding can grow a millionfold
                raise
            assert_equal(result, expected, f"{name}: result", with_other_rounding(twin, *copies))
        for place, (ours, twins) in enumerate(zip(arguments, copies, strict=True)):
            changed = dict(arrays_in(twins, f"{name}: argument {place}"))
            for where, array in arrays_in(ours, f"{name}: argument {place}"):
                if not np.array_equal(array, changed[where]):
                    assert_equal(array, changed[where], where)
        return result

    return both


def pytest_terminal_summary(terminalreporter):
    for name in sorted(CALLS):
        terminalreporter.write_line(f"compared {name}")


kernels.compiled = compared

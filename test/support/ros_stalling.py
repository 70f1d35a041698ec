"""Runs one of the nodes, whose estimation blocks once for ten seconds."""

import sys
import time

from mpc_localization.ros import estimator, executables
from mpc_localization.ros.localizer import session

STALL_S, AT_STAMP_S = 10.0, 3.0


def stalling(create, method):
    def create_stalling(*arguments):
        core = create(*arguments)
        work = getattr(core, method)

        def stall_once(item):
            if item.time_s >= AT_STAMP_S:
                setattr(core, method, work)
                until_s = time.monotonic() + STALL_S
                while time.monotonic() < until_s - STALL_S + 1:
                    pass  # for the first second, fight for the interpreter too
                time.sleep(until_s - time.monotonic())
            return work(item)

        setattr(core, method, stall_once)
        return core

    return create_stalling


if __name__ == "__main__":
    estimator.create_estimator = stalling(estimator.create_estimator, "estimate")
    session.create_localizer = stalling(session.create_localizer, "update")
    raise SystemExit(executables.main(sys.argv[1:]))

"""A thread for a node's heavy work, so that the node keeps listening and answering."""

import collections
import threading
from collections.abc import Callable, Iterable
from typing import NamedTuple

from mpc_localization.ros.base import BaseNode

_STOP_TIMEOUT_S = 3.0


class Job(NamedTuple):
    """See :meth:`Worker.submit`."""

    work: Callable[[], None]
    stamp_s: float | None


class Worker:
    """Runs jobs in order. When it falls behind it sheds old ones, and counts them under ``shed``.

    An exception in a job is raised again in the node's own thread, and so ends the process.
    """

    def __init__(self, node: BaseNode, limit: int, shed_after_s: float) -> None:
        self._problems, self._limit, self._shed_after_s = node.problems, limit, shed_after_s
        self._jobs: collections.deque[Job] = collections.deque()
        self._changed = threading.Condition()
        self._open = True
        self._failure: Exception | None = None
        self._alarm = node.create_guard_condition(self._raise_failure)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def __len__(self) -> int:
        return len(self._jobs)

    def submit(self, work: Callable[[], None], stamp_s: float | None = None) -> None:
        """Queue ``work``. With a stamp, it is shed once a job ``shed_after_s`` newer is behind it.

        Past the queue's ``limit``, the oldest job of any kind is shed.
        """
        self.submit_all([Job(work, stamp_s)])

    def submit_all(self, jobs: Iterable[Job]) -> None:
        """Queue several jobs, and wake the thread once."""
        with self._changed:
            for job in jobs:
                self._make_room(job.stamp_s)
                self._jobs.append(job)
            self._changed.notify()

    def close(self) -> None:
        """Drop what waits, and give the running job a moment to end."""
        with self._changed:
            self._open = False
            self._changed.notify()
        self._thread.join(_STOP_TIMEOUT_S)

    def _make_room(self, stamp_s: float | None) -> None:
        if stamp_s is not None:
            oldest = stamp_s - self._shed_after_s
            for job in [job for job in self._jobs if oldest > (job.stamp_s or oldest)]:
                self._shed(job)
        if len(self._jobs) >= self._limit:
            self._shed(self._jobs[0])

    def _shed(self, job: Job) -> None:
        self._jobs.remove(job)
        self._problems.report("shed", "the node cannot keep up, and skips old measurements")

    def _run(self) -> None:
        try:
            while job := self._next():
                job.work()
        except Exception as error:
            if self._open:
                self._failure = error
                self._alarm.trigger()

    def _next(self) -> Job | None:
        with self._changed:
            self._changed.wait_for(lambda: self._jobs or not self._open)
            return self._jobs.popleft() if self._open else None

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure

"""A small TF buffer of bounded size, for the nodes and for bags alike."""

import bisect
from collections import deque
from dataclasses import dataclass, field

from mpc_localization.errors import InputError
from mpc_localization.io.messages.common import Message, frame_name, stamp_of
from mpc_localization.io.messages.transforms import Transform, unpack_transform

MAX_FRAMES = 512


class TransformUnavailable(InputError):
    """A lookup failed. ``may_come`` is false where waiting cannot help."""

    def __init__(self, cause: str, may_come: bool = True) -> None:
        super().__init__(cause)
        self.may_come = may_come


@dataclass
class _Link:
    """One frame's poses in its parent."""

    parent: str
    fixed: Transform | None = None
    times: list[float] = field(default_factory=list)
    poses: dict[float, Transform] = field(default_factory=dict)
    arrivals: deque[float] = field(default_factory=deque)

    def add(self, time_s: float, transform: Transform, capacity: int) -> None:
        if time_s in self.poses:
            return
        bisect.insort(self.times, time_s)
        self.poses[time_s] = transform
        self.arrivals.append(time_s)
        # The first to arrive leaves, not the oldest, so a far-future stamp pushes nothing out.
        if len(self.arrivals) > capacity:
            leaving = self.arrivals.popleft()
            del self.times[bisect.bisect_left(self.times, leaving)], self.poses[leaving]


class TransformBuffer:
    """The last ``capacity`` transforms of each frame. It is not safe across threads.

    Lookups interpolate between transforms up to ``max_gap_s`` apart, and never extrapolate.
    ``version`` rises whenever the shape of the tree may have changed.
    """

    def __init__(self, capacity: int = 2000, max_gap_s: float = 10.0) -> None:
        self._capacity = capacity
        self._max_gap_s = max_gap_s
        self._links: dict[str, _Link] = {}
        self.version = 0

    def add_message(self, message: Message, *, static: bool = False) -> list[InputError]:
        """Take a ``tf2_msgs/TFMessage``, and return why any of its transforms were refused."""
        refusals = []
        for stamped in message.transforms:
            parent, child = stamped.header.frame_id, stamped.child_frame_id
            try:
                self.add(
                    None if static else stamp_of(stamped), parent, child, unpack_transform(stamped)
                )
            except InputError as error:
                refusals.append(InputError(f"{parent[:80]!r} -> {child[:80]!r}: {error}"))
        return refusals

    def add(self, time_s: float | None, parent: str, child: str, transform: Transform) -> None:
        """Take the pose of ``child`` in ``parent``; with no time it holds for ever."""
        parent, child = frame_name(parent), frame_name(child)
        if not parent or not child or parent == child:
            raise InputError("a transform needs two different, named frames")
        link = self._links.get(child)
        if link is None and len(self._links) >= MAX_FRAMES:
            raise InputError(f"more than {MAX_FRAMES} frames")
        if link is None or link.parent != parent or (link.fixed is None) == (time_s is None):
            link = self._links[child] = _Link(parent)
            self.version += 1
        if time_s is None:
            link.fixed = transform
        else:
            link.add(time_s, transform, self._capacity)

    def clear(self) -> None:
        """Forget what moves. Static transforms stay, because they are sent only once."""
        self._links = {child: link for child, link in self._links.items() if link.fixed is not None}
        self.version += 1

    def lookup(self, target: str, source: str, time_s: float | None = None) -> Transform:
        """The pose of the frame ``source`` in ``target``; with no time, from the last arrivals."""
        down, up = self._route(target, source)
        transform = self._chain(down, time_s)
        return self._chain(up, time_s).inverse().compose(transform) if up else transform

    def moving_frames(self, target: str, source: str) -> list[str]:
        """The child frames of the links between the two that are not static."""
        down, up = self._route(target, source)
        return [frame for frame in down + up if self._links[frame].fixed is None]

    def frames(self) -> list[str]:
        """All that have a parent."""
        return list(self._links)

    def children(self, parent: str) -> list[str]:
        """The frames right below this one."""
        return [child for child, link in self._links.items() if link.parent == parent]

    def has(self, frame: str) -> bool:
        """Whether some transform names it."""
        return frame in self._links or bool(self.children(frame))

    def descends(self, frame: str, ancestor: str) -> bool:
        """Whether ``ancestor`` lies on the way from ``frame`` to the root."""
        return frame_name(ancestor) in self._ancestry(frame_name(frame))

    def _route(self, target: str, source: str) -> tuple[list[str], list[str]]:
        """The frames from ``source``, and from ``target``, up to their common ancestor."""
        down, up = self._ancestry(frame_name(source)), self._ancestry(frame_name(target))
        common = next((frame for frame in down if frame in up), None)
        if common is None:
            raise TransformUnavailable(f"no transform joins {target!r} and {source!r}")
        return down[: down.index(common)], up[: up.index(common)]

    def _ancestry(self, frame: str) -> list[str]:
        frames = [frame]
        while (link := self._links.get(frames[-1])) and link.parent not in frames:
            frames.append(link.parent)
        return frames

    def _chain(self, frames: list[str], time_s: float | None) -> Transform:
        total = self._at(frames[0], time_s) if frames else Transform()
        for frame in frames[1:]:
            total = self._at(frame, time_s).compose(total)
        return total

    def _at(self, frame: str, time_s: float | None) -> Transform:
        link = self._links[frame]
        if link.fixed is not None:
            return link.fixed
        if time_s is None or time_s in link.poses:
            return link.poses[link.arrivals[-1] if time_s is None else time_s]
        index = bisect.bisect(link.times, time_s)
        if index == 0:
            raise TransformUnavailable(f"{frame!r} has no transform as old as the stamp", False)
        if index == len(link.times) or link.times[index] - link.times[index - 1] > self._max_gap_s:
            raise TransformUnavailable(f"{frame!r} has no transform as new as the stamp")
        before, after = link.times[index - 1 : index + 1]
        return link.poses[before].interpolate(
            link.poses[after], (time_s - before) / (after - before)
        )

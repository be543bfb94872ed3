"""How many tasks run at once: as many as fit in memory, and never fewer than one.

Each task states its working memory. An eager map takes as many threads as that allows. Dask's threads
are not ours to count, so there a task waits at a gate until those that run leave room for it.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from .memory import Room, given_memory, return_freed_blocks

#: What a busy thread holds beside its task's stated memory, mostly freed blocks that malloc keeps.
THREAD_BYTES = 2**25
#: The address space of a new thread: its stack, its malloc arena and its BLAS buffers.
THREAD_ADDRESSES = 5 * 2**25
#: A waiting thread holds its inputs, and the chunks that they were cut from.
_COPIES = 3
#: How long a task that would add to the memory in use leaves the gate to those that may free some.
_YIELD_SECONDS = 0.25

#: If set, the memory of each kind of task that is put in a graph is appended to it.
planned: ContextVar[list[float] | None] = ContextVar("planned", default=None)


def fitting(room: Room, bytes_each: float, started: int = 0) -> float:
    """How many such tasks fit, on threads of which some have `started` already."""
    each, addresses = bytes_each + THREAD_BYTES, room.addresses / (bytes_each + THREAD_BYTES)
    if addresses > started:
        addresses = (room.addresses + started * THREAD_ADDRESSES) / (each + THREAD_ADDRESSES)
    return min(room.resident / each, addresses)


@dataclass(frozen=True)
class Need:
    """The `working` memory of a task in a graph, and the `inputs` that it holds while it waits.

    A task that `keeps` much of that for later ones goes last. `limit` is the setting when the graph was
    made, which holds unless there is one where the task runs.
    """

    working: float
    inputs: float = 0.0
    keeps: bool = False
    limit: int | None = field(default_factory=given_memory)

    def __post_init__(self) -> None:
        if (needs := planned.get()) is not None:
            needs.append(self.working + self.inputs)

    def room(self) -> Room:
        return Room.now(given_memory() or self.limit)


class Gate:
    """Admits the tasks of one process, and gives each the lowest number that none of the others has."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._running: dict[int, float] = {}
        self._urgent, self._last_exit = 0, 0.0
        self._waiting = self._waiting_when_idle = 0
        self._room_when_idle = Room(0, 0)

    @contextmanager
    def admitted(self, need: Need) -> Iterator[int]:
        with self._changed:
            self._waiting += 1
            self._urgent += not need.keeps
            try:
                while not self._admits(need):
                    self._changed.wait(_YIELD_SECONDS)
            finally:
                self._waiting -= 1
                self._urgent -= not need.keeps
            number = min(set(range(len(self._running) + 1)) - set(self._running))
            self._running[number] = need.working + THREAD_BYTES
        try:
            yield number
        finally:
            with self._changed:
                del self._running[number]
                self._last_exit = time.monotonic()
                self._changed.notify_all()

    def _admits(self, need: Need) -> bool:
        """Running tasks count in full, since they may not have reached their peak. Any thread may come
        to wait here with its inputs."""
        room = need.room()
        if not self._running:
            self._room_when_idle, self._waiting_when_idle = room, self._waiting
        to_come = max(threading.active_count() - self._waiting_when_idle, 0)
        promised = sum(self._running.values()) + to_come * _COPIES * need.inputs
        left = Room(
            *(
                min(now, idle - promised)
                for now, idle in zip(room, self._room_when_idle, strict=True)
            )
        )
        if fitting(left, need.working) >= 1:
            return True
        return_freed_blocks()
        if self._running or not need.keeps:
            return not self._running
        return not self._urgent and time.monotonic() - self._last_exit >= _YIELD_SECONDS

"""Memory for the threads of a sweep to share."""

import contextlib
import threading
from collections.abc import Iterator

from swarmlab.system import machine


class Budget:
    """Half of some bytes of memory. Each thread holds the most that it has asked for."""

    def __init__(self, memory: float) -> None:
        self._limit = memory / 2
        self._held: dict[int, float] = {}
        self._waiting: set[int] = set()
        self._released = threading.Condition()

    @contextlib.contextmanager
    def shared(self) -> Iterator[None]:
        """Count this thread's calls of `must_fit` against the budget, until the block ends."""
        machine.this_thread.reserve = self._reserve
        try:
            yield
        finally:
            machine.this_thread.reserve = None
            with self._released:
                self._held.pop(threading.get_ident(), None)
                self._released.notify_all()

    def _reserve(self, needed: float) -> None:
        """Wait until `needed` fits beside what the others hold, or until they are all waiting."""
        # Only on a cluster's worker can the budget be less than `must_fit` has allowed already.
        if needed > max(self._limit, 2**27):
            raise ValueError(
                f"A run would take {needed / 1e9:,.1f} GB, and the limit is half of this worker's "
                f"memory, {self._limit / 1e9:.1f} GB. Give the workers a larger memory_limit."
            )
        me = threading.get_ident()

        def may_go_on() -> bool:
            others = {thread: held for thread, held in self._held.items() if thread != me}
            return needed + sum(others.values()) <= self._limit or others.keys() <= self._waiting

        with self._released:
            if needed > self._held.get(me, 0):
                self._waiting.add(me)
                self._released.wait_for(may_go_on)
                self._waiting.remove(me)
                self._held[me] = needed

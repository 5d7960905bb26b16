"""Tasks that this process works through, joined by child processes if that takes a while.

This process never waits for a child to start. And whatever a child cannot do, this process does
itself: a task that needs compiling, one that cannot be pickled, one that raises an error.
"""

import math
import pickle
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .._types import Argument
from .child import Child

# A child takes a second or two of a core to start, which short work would not repay. So the first
# starts after this long, and the number of processes doubles in each further such time.
_SECONDS_TO_DOUBLE = 1.0
_LONGEST_WAIT = 0.5  # In seconds. On Windows, Ctrl-C does not end a wait for a lock.


@dataclass(eq=False)
class Ticket:
    """A task, and what has become of it."""

    call: Callable[[], object]
    is_done: bool = False
    is_cancelled: bool = False
    result: Argument = None
    error: Exception | None = None
    pickled_result: bytes | None = None  # From a child.


class SharedQueue:
    """Each child has a thread here, which feeds it. `_changed` guards all that they share."""

    def __init__(self, children: int, modules: Sequence[str]) -> None:
        self._modules = modules
        self._changed = threading.Condition()
        self._waiting: list[Ticket] = []
        self._is_working = False  # Whether this process is running a task.
        self._is_closed = False
        self._done_here = 0  # The number of tasks that this process has run.
        self._children: list[Child] = []
        self._feeders = [
            threading.Thread(target=self._start_and_feed, args=[number], daemon=True)
            for number in range(1, children + 1)
        ]
        for feeder in self._feeders:
            feeder.start()

    def submit(self, call: Callable[[], object]) -> Ticket:
        ticket = Ticket(call)
        with self._changed:
            self._waiting.append(ticket)
            self._changed.notify_all()
        return ticket

    def result(self, ticket: Ticket) -> Argument:
        """While a child has this task, this process gets on with the next ones."""
        while next_up := self._take_until_done(ticket):
            self._run_here(next_up)
        if ticket.error:
            raise ticket.error
        if ticket.pickled_result:
            return pickle.loads(ticket.pickled_result)
        return ticket.result

    def cancel(self, ticket: Ticket) -> None:
        with self._changed:
            ticket.is_cancelled = True
            if ticket in self._waiting:
                self._waiting.remove(ticket)

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        for child in self._children:
            child.kill()
        for feeder in self._feeders:
            feeder.join()

    def _take_until_done(self, wanted: Ticket) -> Ticket | None:
        """The next task for this process, or None once the wanted one is done."""
        with self._changed:
            while not (wanted.is_done or self._waiting):
                self._changed.wait(_LONGEST_WAIT)
            if wanted.is_done:
                return None
            ticket = wanted if wanted in self._waiting else self._waiting[0]
            self._waiting.remove(ticket)
            self._is_working = True
            self._changed.notify_all()
            return ticket

    def _run_here(self, ticket: Ticket) -> None:
        try:
            ticket.result = ticket.call()
        except Exception as error:
            ticket.error = error
        with self._changed:
            ticket.is_done = True
            self._is_working = False
            self._done_here += 1
            self._changed.notify_all()

    def _has_work_to_spare(self) -> bool:
        """A lone task is for this process, unless it is busy."""
        kept_for_here = 0 if self._is_working else 1
        return len(self._waiting) > kept_for_here

    def _is_open_when(self, condition: Callable[[], bool], seconds: float | None = None) -> bool:
        """Waits for the condition, for so many seconds at most, or until the queue is closed.
        Returns whether it is still open."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_closed or condition(), seconds)
            return not self._is_closed

    def _start_and_feed(self, number: int) -> None:
        """The thread of the child with this number, counted from 1."""
        delay = _SECONDS_TO_DOUBLE * math.log2(1 + number)
        self._is_open_when(lambda: False, delay)  # A sleep that closing cuts short.
        try:
            with self._changed:
                # The first child gets ready even during one long task, for those that follow.
                if not self._is_open_when(lambda: number == 1 or self._has_work_to_spare()):
                    return
                child = Child(self._modules)
                self._children.append(child)
            with child:
                self._feed(child)
        except (OSError, EOFError, pickle.UnpicklingError):
            pass  # The child has ended, or never started. The other processes do its share.

    def _feed(self, child: Child) -> None:
        child.wait_until_ready()
        while ticket := self._take_for_child():
            try:
                ticket.pickled_result = child.run(ticket.call)
            finally:
                self._hand_in(ticket)
            if not ticket.is_done:
                self._wait_for_a_task_done_here()  # What was missing may be compiled by then.

    def _take_for_child(self) -> Ticket | None:
        with self._changed:
            if not self._is_open_when(self._has_work_to_spare):
                return None
            return self._waiting.pop(0)

    def _hand_in(self, ticket: Ticket) -> None:
        """A task that the child could not do goes back to the front of the queue."""
        with self._changed:
            if ticket.pickled_result:
                ticket.is_done = True
            elif not ticket.is_cancelled:
                self._waiting.insert(0, ticket)
            self._changed.notify_all()

    def _wait_for_a_task_done_here(self) -> None:
        so_far = self._done_here
        self._is_open_when(lambda: self._done_here > so_far)

"""The line that a long solve shows on a terminal or in a notebook. It is ASCII, so any encoding takes it."""

import io
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from time import monotonic
from typing import Any, TypeVar

DELAY, PAUSE = 3.0, 0.5  # the seconds before the line appears, and between its updates

Chunk = TypeVar("Chunk", bound=Sized)


class StatusLine:
    """The time taken, the problems that are done, and the steps, which move inside one long chunk too."""

    def __init__(self, label: str, visible: bool) -> None:
        self.label, self.began = label, monotonic()
        self.due = self.began + DELAY if visible else float("inf")
        self.steps = self.done = self.total = self.width = 0

    def counting(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """These chunks, which join the total now, and are each done when the next is asked for."""
        chunks = list(chunks)
        self.total += sum(map(len, chunks))
        for chunk in chunks:
            yield chunk
            self.done += len(chunk)

    def draw(self, now: float) -> None:
        """Write over the last line, which was no longer than this one."""
        done = f"{self.done:,} of {self.total:,} problems done, " * (self.total > 1)
        text = f"{self.label}: {now - self.began:.0f} s, {done}{self.steps:,} steps"
        self.due, self.width = now + PAUSE, len(text)
        _write(f"\r{text}")


_CURRENT: ContextVar[StatusLine | None] = ContextVar("status_line", default=None)


def _write(text: str) -> None:
    with suppress(OSError, ValueError):  # a terminal that has gone must not cost a result
        sys.stderr.write(text)
        sys.stderr.flush()


def _can_redraw() -> bool:
    """Whether stderr is a terminal or a notebook's."""
    with suppress(AttributeError, OSError, ValueError):  # stderr may be None, or closed
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    return False


def is_watched() -> bool:
    """Whether stderr can redraw a line, this is no worker process, and the environment allows it."""
    processes = sys.modules.get("multiprocessing")
    if os.environ.get("AFRELAY_PROGRESS") == "0" or (processes and processes.parent_process()):
        return False
    return _can_redraw()


class _LineByLine(io.TextIOBase):
    def write(self, text: str) -> int:
        _write(re.sub(r"\r([^\r\n]*)\n?", lambda drawn: f"{drawn[1].rstrip()}\n".lstrip("\n"), text))
        return len(text)


def progress_stream() -> Any:
    """Stderr. For a file or a pipe, each redrawing of a line becomes a line of its own, with no carriage return."""
    return sys.stderr if _can_redraw() else _LineByLine()


@contextmanager
def status_line(label: str, wanted: bool) -> Iterator[StatusLine]:
    """Show a line while a block runs, and erase it after. Where blocks nest, the outermost one decides."""
    outer = _CURRENT.get()
    line = StatusLine(label, wanted and outer is None and is_watched())
    token = _CURRENT.set(outer or line)
    try:
        yield line
    finally:
        _CURRENT.reset(token)
        if line.width:
            _write(f"\r{' ' * line.width}\r")


def count_step() -> None:
    """A solver has taken a step."""
    if line := _CURRENT.get():
        line.steps += 1
        if (now := monotonic()) >= line.due:
            line.draw(now)

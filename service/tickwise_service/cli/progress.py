"""Progress and notes, on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator

from rich.console import Console
from rich.progress import Progress

_LINE_SECONDS = 5.0
_held: list[str] = []


def note_once_under_way(text: str) -> None:
    """Held back until the work has begun, so that input which is refused gets its one line and no other."""
    _held.append(text)


@contextlib.contextmanager
def held_notes_about(subject: str | None) -> Iterator[None]:
    """Names the subject, if there is one, in the notes that are held back meanwhile."""
    first = len(_held)
    yield
    if subject is not None:
        _held[first:] = [f"{subject}: {text}" for text in _held[first:]]


def release_notes() -> None:
    while _held:
        print(f"tickwise: {_held.pop(0)}", file=sys.stderr)


def note(text: str) -> None:
    release_notes()
    print(f"tickwise: {text}", file=sys.stderr)


def note_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"warning: {warning}")


@contextlib.contextmanager
def progress_bar(label: str, *, beside_output: bool = False) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share that is done. Without a terminal, long work gets a line now and then."""
    if beside_output or sys.stderr.isatty():
        release_notes()
    if beside_output and sys.stdout.isatty():
        # The results themselves are scrolling by, and a bar would tear them.
        yield lambda _: None
    elif sys.stderr.isatty():
        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=1)
            yield lambda done: bar.update(task, completed=done)
    else:
        due = time.monotonic() + _LINE_SECONDS

        def report(done: float) -> None:
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + _LINE_SECONDS
                note(f"{label}: {done:.0%}")

        yield report

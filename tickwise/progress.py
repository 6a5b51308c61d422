"""What the library's `progress` argument may be, and the bar that `progress=True` draws.

The bar is one line of text that overwrites itself. A notebook shows that as a terminal does, with no widget to install,
and it needs no thread.
"""

import contextlib
import shutil
import sys
import time
from collections.abc import Callable, Iterator

from tickwise.errors import InputError
from tickwise.schema.validation import shown

ProgressChoice = Callable[[float], None] | bool | None

_CELLS = 30
_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 5.0


class Bar:
    """Called with the share that is done. It may show one piece of work after another."""

    def __init__(self, label: str, *, stays: bool) -> None:
        """Unless it `stays`, it is wiped when its work ends."""
        self._label = label
        self._stays = stays
        self._started: float | None = None
        """None between pieces of work."""
        self._due = 0.0
        self._width = 0
        """Of the line that is on the screen."""

    def __call__(self, share: float) -> None:
        now = time.monotonic()
        if self._started is None:
            if share >= 1:
                return
            self._started = now
            self._due = now
        if now >= self._due or share >= 1:
            self._show(share, now - self._started)
        if share >= 1:
            self.close()

    def close(self) -> None:
        if self._width:
            _write("\n" if self._stays else f"\r{' ' * self._width}\r")
        self._width = 0
        self._started = None

    def _show(self, share: float, seconds: float) -> None:
        if not _can_overwrite():
            _write(f"tickwise: {self._label}: {share:.0%}\n")
            self._due = time.monotonic() + _LOG_SECONDS
            return
        # A line that wrapped could not be overwritten.
        line = _line(self._label, share, seconds)[: shutil.get_terminal_size().columns - 1]
        self._width = max(self._width, len(line))
        _write(f"\r{line:<{self._width}}")
        self._due = time.monotonic() + _REDRAW_SECONDS


def callback_for(progress: ProgressChoice, label: str, *, stays: bool = False) -> Callable[[float], None] | None:
    if progress is True:
        return Bar(label, stays=stays)
    if progress is None or progress is False:
        return None
    if not callable(progress):
        raise InputError(f"progress: must be True, False or a function of the share done; got {shown(progress)}")
    return progress


@contextlib.contextmanager
def closing_bar(progress: Callable[[float], None] | None) -> Iterator[None]:
    """Work that fails or is interrupted never reports its end, and its bar would run into what is printed next."""
    try:
        yield
    finally:
        if isinstance(progress, Bar):
            progress.close()


def _line(label: str, share: float, seconds: float) -> str:
    filled = "#" * int(share * _CELLS)
    line = f"{label} [{filled:-<{_CELLS}}] {share:4.0%} {_clock(seconds)}"
    if 0 < share < 1 and seconds >= 1:
        return f"{line}, {_clock(seconds * (1 - share) / share)} left"
    return line


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes}:{rest:02}"


def _can_overwrite() -> bool:
    # A notebook's streams are no terminals, and are known by the kernel that replaced them.
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def _write(text: str) -> None:
    if sys.stderr is not None:
        sys.stderr.write(text)
        sys.stderr.flush()

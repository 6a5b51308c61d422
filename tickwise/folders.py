"""Finds somewhere to write, even in a read-only install with no home folder."""

import os
import stat
import tempfile
from pathlib import Path


def user_folder(xdg_variable: str, below_home: str) -> Path | None:
    """Tickwise's folder under an XDG base directory, or None if it cannot be written."""
    try:
        base = Path(os.environ.get(xdg_variable) or Path.home() / below_home)
    except RuntimeError:
        return None
    return writable(base / "tickwise")


def writable(folder: Path) -> Path | None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def private_temporary_folder(parent: str | None = None) -> Path:
    """A folder that this user's processes share. One that another user made is never trusted: it holds code."""
    folder = Path(parent or tempfile.gettempdir()) / f"tickwise-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077:
        return folder
    return Path(tempfile.mkdtemp(prefix="tickwise-", dir=parent))

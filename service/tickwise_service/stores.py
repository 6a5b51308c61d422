"""Gets a command its store: the user's own, checked, or the embedded one, started."""

import contextlib
import logging
import threading
from collections.abc import Iterator
from pathlib import Path

from tickwise.errors import InputError, TickwiseError
from tickwise.folders import private_temporary_folder, user_folder
from tickwise.store.connection.inspection import inspect_store, is_reachable
from tickwise.store.connection.url import check_url
from tickwise.store.embedded import ENVIRONMENT, EmbeddedStore
from tickwise.store.errors import StoreUnavailableError
from tickwise_service.settings import Settings
from tickwise_workers.processes import Child

logger = logging.getLogger(__name__)

# A large store needs time to write out its files.
_STORE_PATIENCE = 60.0


def check_store(url: str, stop: threading.Event) -> None:
    """Warns of settings that can lose data: now, or as soon as the store is there."""
    check_url(url)
    if not _warn(url):
        threading.Thread(target=_warn_later, args=[url, stop], daemon=True).start()


def _warn(url: str) -> bool:
    try:
        warnings = inspect_store(url)
    except StoreUnavailableError:
        return False
    for warning in warnings:
        logger.warning("%s", warning)
    return True


def _warn_later(url: str, stop: threading.Event) -> None:
    try:
        while not stop.wait(0.5) and not _warn(url):
            pass
    except InputError as error:
        logger.error("%s", error)


def embedded_store(settings: Settings) -> EmbeddedStore:
    return EmbeddedStore(settings.data_dir or _default_data_dir())


def _default_data_dir() -> Path:
    if folder := user_folder("XDG_DATA_HOME", ".local/share"):
        return folder
    logger.warning("there is no home folder to write to, so data may not survive a reboot; pass --data-dir")
    return private_temporary_folder() / "data"


@contextlib.contextmanager
def running(store: EmbeddedStore, stop: threading.Event) -> Iterator[Child]:
    with store.lock() as lock:
        server = Child("store", ["tickwise_workers.watchdog", *store.command()], ENVIRONMENT, share=[lock.fileno()])
        try:
            while not is_reachable(store.url) and not stop.wait(0.02):
                if not server.running:
                    raise TickwiseError(f"the embedded store did not start; see {store.log_file}")
            yield server
        finally:
            server.stop(_STORE_PATIENCE)


@contextlib.contextmanager
def visiting(settings: Settings, *, may_be_new: bool) -> Iterator[str]:
    """The URL of the settings' store. An embedded one that no service is running is started for the while."""
    if settings.redis_url:
        check_url(settings.redis_url)
        yield settings.redis_url
        return
    store = embedded_store(settings)
    if not (may_be_new or store.folder.is_dir()):
        raise InputError(f"--data-dir: there is no store in {store.folder.parent}")
    with contextlib.nullcontext() if is_reachable(store.url) else running(store, threading.Event()):
        yield store.url

"""`tickwise serve`: the store, the workers and the front end, started in that order and stopped in reverse."""

import contextlib
import ipaddress
import logging
import socket
import threading
from pathlib import Path

from tickwise.errors import InputError, TickwiseError
from tickwise.folders import private_temporary_folder, user_folder
from tickwise.store.connection import check_url, is_reachable
from tickwise.store.embedded import EmbeddedStore
from tickwise_service.settings import Settings
from tickwise_workers.launch import spawn
from tickwise_workers.processes import Child, stop_signal

logger = logging.getLogger(__name__)

# A large store needs time to write out its files.
_STORE_PATIENCE = 60.0


def serve(settings: Settings) -> None:
    if settings.redis_url:
        check_url(settings.redis_url)
    streams = []
    if settings.streams:
        from tickwise_service.startup_streams import read_streams_file

        streams = read_streams_file(settings.streams)
    stop, children = stop_signal(watch_parent=False, force=False), list[Child]()
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(_bind(settings))
        url = settings.redis_url or _start_store(settings, stack, children, stop)
        workers = [spawn("worker", url, settings.refit_share) for _ in range(settings.workers)]
        stack.callback(_stop_all, workers)
        children += workers
        # Imported only now, so that the workers load their own code in the meantime.
        from tickwise_service.front_end import FrontEnd

        FrontEnd(settings, url, streams, stop, lambda: _restart_dead(children)).run([listener])
    logger.info("stopped")


def _bind(settings: Settings) -> socket.socket:
    """Done first, so that a port in use is reported before anything is started."""
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)[
            0
        ]
    except (OSError, UnicodeError):
        raise InputError(f"--host: {settings.host!r} is not an address of this machine") from None
    if not (ipaddress.ip_address(address[0]).is_loopback or settings.allow_unauthenticated):
        raise InputError(
            f"--host: {settings.host} is beyond loopback, and the service has no access control; "
            "pass --allow-unauthenticated if something else guards the port"
        )
    listener = socket.socket(family, kind, protocol)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind(address)
    except OSError as error:
        listener.close()
        raise InputError(f"--port: cannot listen on {settings.host}:{settings.port}: {error.strerror}") from None
    return listener


def _start_store(settings: Settings, stack: contextlib.ExitStack, children: list[Child], stop: threading.Event) -> str:
    store = EmbeddedStore(settings.data_dir or _default_data_dir())
    lock = stack.enter_context(store.lock())
    server = Child("store", ["tickwise_workers.keeper", *store.command()], share=[lock.fileno()])
    stack.callback(server.stop, _STORE_PATIENCE)
    children.append(server)
    while not is_reachable(store.url) and not stop.wait(0.02):
        if not server.running:
            raise TickwiseError(f"the embedded store did not start; see {store.log_file}")
    logger.info("data is kept in %s", store.folder.parent)
    return store.url


def _default_data_dir() -> Path:
    if folder := user_folder("XDG_DATA_HOME", ".local/share"):
        return folder
    logger.warning("there is no home folder to write to, so data may not survive a reboot; pass --data-dir")
    return private_temporary_folder() / "data"


def _restart_dead(children: list[Child]) -> None:
    for child in children:
        child.restart_if_dead()


def _stop_all(children: list[Child]) -> None:
    for child in children:
        child.ask_to_stop()
    for child in children:
        child.stop()

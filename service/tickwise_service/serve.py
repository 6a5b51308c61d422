"""`tickwise serve`: the store, the workers and the front end, started in that order and stopped in reverse."""

import contextlib
import functools
import ipaddress
import logging
import resource
import socket

from tickwise.errors import InputError
from tickwise_service import stores
from tickwise_service.settings import Settings
from tickwise_workers.launch import spawn
from tickwise_workers.processes import Child, stop_signal

logger = logging.getLogger(__name__)

_STALLED_MILLISECONDS = 120_000


def serve(settings: Settings) -> None:
    streams = []
    if settings.streams:
        from tickwise_service.startup_streams import read_streams_file

        streams = read_streams_file(settings.streams)
    stop = stop_signal(watch_parent=False, force=False)
    children = list[Child]()
    shortage = None
    _allow_many_sockets()
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(_bind(settings))
        if url := settings.redis_url:
            stores.check_store(url, stop)
        else:
            store = stores.embedded_store(settings)
            children.append(stack.enter_context(stores.running(store, stop)))
            url = store.url
            shortage = functools.partial(store.shortage, settings.disk_reserve_mib * 2**20)
            logger.info("data is kept in %s", store.folder.parent)
        workers = [spawn("worker", url, settings.fit_limits) for _ in range(settings.workers)]
        stack.callback(_stop_all, workers)
        children += workers
        # Imported only now, so that the workers load their own code in the meantime.
        from tickwise_service.api.app import create_app
        from tickwise_service.front_end import FrontEnd

        app = create_app(settings, url, on_loopback=_is_loopback(listener.getsockname()), shortage=shortage)
        FrontEnd(app, settings, streams, stop, lambda: _restart_dead(children)).run([listener])
    logger.info("stopped")


def _allow_many_sockets() -> None:
    """The usual soft limit of 1,024 files would stop at about a thousand subscribers."""
    with contextlib.suppress(ValueError, OSError):
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (max(soft, 10_240 if hard == resource.RLIM_INFINITY else hard), hard)
        )


def _is_loopback(address: tuple[object, ...]) -> bool:
    return ipaddress.ip_address(str(address[0])).is_loopback


def _bind(settings: Settings) -> socket.socket:
    """Done first, so that a port in use is reported before anything is started."""
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)[
            0
        ]
    except (OSError, UnicodeError):
        raise InputError(f"--host: {settings.host!r} is not an address of this machine") from None
    if not (_is_loopback(address) or settings.has_keys or settings.allow_unauthenticated):
        raise InputError(
            f"--host: {settings.host} is beyond loopback, and there is no key; set TICKWISE_API_KEYS, "
            "or pass --allow-unauthenticated if something else guards the port"
        )
    listener = socket.socket(family, kind, protocol)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    # uvicorn's close waits for unsent data, so a client that has stopped reading would hold its socket for ever.
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _STALLED_MILLISECONDS)
    try:
        listener.bind(address)
    except OSError as error:
        listener.close()
        raise InputError(f"--port: cannot listen on {settings.host}:{settings.port}: {error.strerror}") from None
    return listener


def _restart_dead(children: list[Child]) -> None:
    for child in children:
        child.restart_if_dead()


def _stop_all(children: list[Child]) -> None:
    for child in children:
        child.ask_to_stop()
    for child in children:
        child.stop()

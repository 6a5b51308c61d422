"""The commands that keep running."""

import os
from pathlib import Path
from typing import Annotated

from typer import Option

from tickwise.errors import InputError
from tickwise_service.settings import Settings, load_settings
from tickwise_workers.launch import run_worker
from tickwise_workers.processes import stop_signal

RedisUrl = Annotated[
    str | None, Option("--redis", metavar="URL", help="redis://, rediss:// or unix://; any node of a cluster.")
]
DataDir = Annotated[
    Path | None, Option(help="Where the embedded store keeps its files.", show_default="~/.local/share/tickwise")
]
LogFormat = Annotated[str | None, Option(metavar="text|json", help="The form of log lines.", show_default="text")]
RefitShare = Annotated[
    float | None, Option(help="The share of one processor that each worker's refits may take.", show_default="0.5")
]


def serve(
    host: Annotated[str | None, Option(help="The address to listen on.", show_default="127.0.0.1")] = None,
    port: Annotated[int | None, Option(help="0 picks a free one.", show_default="8000")] = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    workers: Annotated[int | None, Option(help="0 is the front end alone.", show_default="1")] = None,
    streams: Annotated[Path | None, Option(help="A TOML file of streams to create, unless already stored.")] = None,
    demo: Annotated[bool | None, Option("--demo", help="Create a stream of simulated prices.")] = None,
    allow_unauthenticated: Annotated[
        bool | None, Option("--allow-unauthenticated", help="Listen beyond loopback with no key, open to all.")
    ] = None,
    allowed_hosts: Annotated[
        str | None, Option(metavar="NAMES", help="Host names that clients use, with commas.")
    ] = None,
    allowed_origins: Annotated[
        str | None, Option(metavar="ORIGINS", help="Web pages that may call the service, with commas.")
    ] = None,
    refit_share: RefitShare = None,
    log_format: LogFormat = None,
) -> None:
    """Run the service. Without --redis it starts an embedded store.

    Keys go in TICKWISE_API_KEYS and TICKWISE_READ_KEYS.
    """
    settings = load_settings(**locals())
    from tickwise_service.serve import serve

    _start_logging(settings)
    serve(settings)


def worker(redis_url: RedisUrl = None, refit_share: RefitShare = None, log_format: LogFormat = None) -> None:
    """Run a filter worker, with its seeding job process."""
    settings = load_settings(**locals())
    if not (url := settings.redis_url):
        raise InputError("--redis: is required (or set TICKWISE_REDIS_URL)")
    from tickwise_service.stores import check_store

    _start_logging(settings)
    stop = stop_signal(watch_parent=False)
    check_store(url, stop)
    run_worker(url, stop, settings.fit_limits)


def _start_logging(settings: Settings) -> None:
    from tickwise_workers.logs import log_to_stderr

    os.environ["TICKWISE_LOG_FORMAT"] = settings.log_format
    log_to_stderr()

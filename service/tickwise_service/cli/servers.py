"""The commands that keep running."""

from pathlib import Path
from typing import Annotated

from typer import Option

from tickwise.errors import InputError
from tickwise_service.settings import load_settings
from tickwise_workers.launch import run_worker
from tickwise_workers.processes import log_to_stderr, stop_signal

RedisUrl = Annotated[str | None, Option("--redis", metavar="URL", help="redis://, rediss:// or unix://.")]
RefitShare = Annotated[
    float | None, Option(help="The share of one processor that each worker's refits may take.", show_default="0.5")
]


def serve(
    host: Annotated[str | None, Option(help="The address to listen on.", show_default="127.0.0.1")] = None,
    port: Annotated[int | None, Option(help="0 picks a free one.", show_default="8000")] = None,
    data_dir: Annotated[
        Path | None, Option(help="Where the embedded store keeps its files.", show_default="~/.local/share/tickwise")
    ] = None,
    redis_url: RedisUrl = None,
    workers: Annotated[int | None, Option(help="0 is the front end alone.", show_default="1")] = None,
    streams: Annotated[Path | None, Option(help="A TOML file of streams to create, unless already stored.")] = None,
    demo: Annotated[bool | None, Option("--demo", help="Create a stream of simulated prices.")] = None,
    allow_unauthenticated: Annotated[
        bool | None, Option("--allow-unauthenticated", help="Listen beyond loopback, open to all who reach the port.")
    ] = None,
    refit_share: RefitShare = None,
) -> None:
    """Run the service. Without --redis it starts an embedded store."""
    from tickwise_service.serve import serve

    log_to_stderr()
    serve(
        load_settings(
            host=host,
            port=port,
            data_dir=data_dir,
            redis_url=redis_url,
            workers=workers,
            streams=streams,
            demo=demo,
            refit_share=refit_share,
            allow_unauthenticated=allow_unauthenticated,
        )
    )


def worker(redis_url: RedisUrl = None, refit_share: RefitShare = None) -> None:
    """Run a filter worker, with its seeding job process."""
    from tickwise.store.connection import check_url

    settings = load_settings(redis_url=redis_url, refit_share=refit_share)
    if not (url := settings.redis_url):
        raise InputError("--redis: is required (or set TICKWISE_REDIS_URL)")
    check_url(url)
    log_to_stderr()
    run_worker(url, stop_signal(watch_parent=False), settings.refit_share)

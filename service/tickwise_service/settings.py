"""The service's settings. A flag wins over its environment variable, which is TICKWISE_ and the name in capitals."""

from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from tickwise.errors import InputError
from tickwise.schema.validation import describe
from tickwise_workers.allowance import DEFAULT_SHARE


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TICKWISE_", env_ignore_empty=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data_dir: Path | None = None
    redis_url: str | None = None
    workers: int = Field(1, ge=0, le=256)
    streams: Path | None = None
    demo: bool = False
    allow_unauthenticated: bool = False
    refit_share: float = Field(DEFAULT_SHARE, gt=0, le=1)
    """The share of one processor that each worker's refits may take."""
    reply_timeout: float = Field(3.0, gt=0, le=600)
    """Seconds without word from a worker, after which a logged tick is answered with 202."""


def load_settings(**flags: Any) -> Settings:
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**given)
    except ValidationError as error:
        finding = error.errors()[0]
        name = str(finding["loc"][0])
        source = f"--{name.replace('_', '-')}" if name in given else f"TICKWISE_{name.upper()}"
        raise InputError(describe({**finding, "loc": ()}, source)) from None

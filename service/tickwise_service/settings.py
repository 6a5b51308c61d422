"""The service's settings. A flag wins over its environment variable, which is TICKWISE_ and the name in capitals."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from tickwise.errors import InputError
from tickwise.schema.validation import describe, shown
from tickwise.store.limits import StoreLimits
from tickwise_workers.launch import FitLimits
from tickwise_workers.refit_budget import DEFAULT_SHARE

_USUAL = StoreLimits()


def _split(text: Any) -> Any:
    return [each.strip() for each in text.split(",") if each.strip()] if isinstance(text, str) else text


Listed = Annotated[list[str], NoDecode, BeforeValidator(_split)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TICKWISE_", env_ignore_empty=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data_dir: Path | None = None
    redis_url: str | None = Field(None, repr=False)
    workers: int = Field(1, ge=0, le=256)
    streams: Path | None = None
    demo: bool = False
    api_keys: Listed = Field([], repr=False)
    read_keys: Listed = Field([], repr=False)
    allow_unauthenticated: bool = False
    allowed_hosts: Listed = []
    allowed_origins: Listed = []
    log_format: Literal["text", "json"] = "text"
    refit_share: float = Field(DEFAULT_SHARE, gt=0, le=1)
    """The share of one processor that each worker's refits may take."""
    max_fit_processes: int = Field(16, ge=1, le=1024)
    """The most that each worker may have, when seeds wait and cores are spare."""
    reply_timeout: float = Field(3.0, gt=0, le=600)
    """Seconds without word from a worker, after which a logged tick is answered with 202."""
    max_streams: int = Field(_USUAL.streams, ge=1)
    max_backlog: int = Field(_USUAL.backlog, ge=1)
    max_websockets: int = Field(50_000, ge=1)
    remembered_ids: int = Field(_USUAL.ids, ge=1, le=1_000_000)
    disk_reserve_mib: int = Field(64, ge=0)
    """With less than this free on the embedded store's disk, ticks are refused."""

    @field_validator("api_keys", "read_keys")
    @classmethod
    def _check_keys(cls, keys: list[str]) -> list[str]:
        if not all(re.fullmatch(r"[!-~]{1,512}", key) for key in keys):
            raise ValueError("a key must be up to 512 ASCII characters with no spaces; put commas between keys")
        return keys

    @field_validator("allowed_hosts")
    @classmethod
    def _check_hosts(cls, hosts: list[str]) -> list[str]:
        for host in hosts:
            if not re.fullmatch(r"[\w.-]+", host, re.ASCII):
                raise ValueError(f"must be names such as ticks.example.com, with no scheme or port; got {shown(host)}")
        return [host.lower().rstrip(".") for host in hosts]

    @field_validator("allowed_origins")
    @classmethod
    def _check_origins(cls, origins: list[str]) -> list[str]:
        for origin in origins:
            if not re.fullmatch(r"https?://[\w.:\[\]-]+/?", origin, re.ASCII | re.IGNORECASE):
                raise ValueError(f"must be origins such as https://app.example.com:8443; got {shown(origin)}")
        return [origin.lower().rstrip("/") for origin in origins]

    @property
    def limits(self) -> StoreLimits:
        return StoreLimits(self.max_streams, self.max_backlog, self.remembered_ids)

    @property
    def fit_limits(self) -> FitLimits:
        return FitLimits(self.refit_share, self.max_fit_processes)

    @property
    def has_keys(self) -> bool:
        return bool(self.api_keys or self.read_keys)


def load_settings(**flags: Any) -> Settings:
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**given)
    except ValidationError as error:
        finding = error.errors()[0]
        name = str(finding["loc"][0])
        source = f"--{name.replace('_', '-')}" if name in given else f"TICKWISE_{name.upper()}"
        raise InputError(describe({**finding, "loc": ()}, source)) from None

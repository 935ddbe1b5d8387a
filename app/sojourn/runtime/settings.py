"""The service's settings, from `SOJOURN_*` variables and flags."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from sojourn.errors import InvalidError
from sojourn.runtime.machine import usable_cores

MEBIBYTE = 2**20
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""The environment of a solver: threads only slow its small matrices, and make results vary."""

Seconds = Annotated[float, Field(gt=0, le=1e8)]


def _state_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state") / "sojourn"


class Settings(BaseSettings):
    """docs/operations.md describes each one."""

    model_config = SettingsConfigDict(env_prefix="SOJOURN_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    workers: Annotated[int, Field(ge=1, le=1024, default_factory=usable_cores)]
    redis_url: SecretStr | None = None
    api_keys: Annotated[tuple[SecretStr, ...], NoDecode] = ()
    data_dir: Path = Field(default_factory=_state_folder)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    queue_size: Annotated[int, Field(ge=0)] = 64
    header_timeout: Seconds = 10
    request_timeout: Seconds = 120
    job_timeout: Seconds = 3600
    job_ttl: Seconds = 86400
    drain_timeout: Seconds = 30
    lease: Annotated[Seconds, Field(ge=2)] = 10
    bulk_niceness: Annotated[int, Field(ge=0, le=19)] = 3
    """Linux gives this about half the share of an ordinary process, so a busy machine cannot starve it."""
    precompile: bool = True

    max_body_bytes: Annotated[int, Field(ge=1)] = 64 * MEBIBYTE
    cache_bytes: Annotated[int, Field(ge=0)] = 64 * MEBIBYTE
    worker_memory_bytes: Annotated[int, Field(ge=256 * MEBIBYTE)] = 2048 * MEBIBYTE
    max_jobs: Annotated[int, Field(ge=0)] = 10_000
    max_job_bytes: Annotated[int, Field(ge=0)] = 512 * MEBIBYTE

    @field_validator("api_keys", mode="before")
    @classmethod
    def _split_keys(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        keys = value.replace(",", " ").split()
        if not keys or not all(key.isascii() and key.isprintable() for key in keys):
            raise ValueError("give keys of printable ASCII, separated by commas")
        return keys

    @field_validator("redis_url")
    @classmethod
    def _known_scheme(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(("redis://", "rediss://")):
            raise ValueError("give a URL such as redis://127.0.0.1:6379/0")
        return url

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, value: object) -> object:
        return value.lower() if isinstance(value, str) else value


def read_settings(**overrides: Any) -> Settings:
    """The environment's settings under these overrides, of which None means not given."""
    try:
        return Settings(**{name: value for name, value in overrides.items() if value is not None})
    except ValidationError as error:
        # The values are left out, since one may be a secret.
        faults = (
            f"SOJOURN_{str(item['loc'][0]).upper()}: {item['msg'].removeprefix('Value error, ')}"
            for item in error.errors()
        )
        raise InvalidError(f"A setting is wrong. {'; '.join(faults)}.") from None

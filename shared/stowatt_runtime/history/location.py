"""Where the history is kept: a folder, or a bucket on S3."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from stowatt_runtime.settings import Settings

# The library's own defaults would keep a request waiting for minutes on a store that is away.
_S3_PATIENCE = {"max_retries": "2", "retry_timeout": "10s", "connect_timeout": "3s"}


@dataclass(frozen=True)
class Location:
    root: str
    """Holds a folder for each table. It ends in the namespace, so deployments keep apart."""
    s3_access: dict[str, str] = field(default_factory=dict, repr=False)

    @property
    def options(self) -> dict[str, str]:
        return self.s3_access | _S3_PATIENCE if self.root.startswith("s3://") else {}

    @classmethod
    def of(cls, settings: Settings) -> Self:
        given = settings.history
        if given and given.startswith("s3://"):
            return cls(f"{given.rstrip('/')}/{settings.scope}", _s3_access(settings))
        folder = Path(given).expanduser() if given else _usual_folder()
        return cls(str(folder.absolute() / settings.scope))


def _usual_folder() -> Path:
    data = os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share"
    return Path(data) / "stowatt" / "history"


def _s3_access(settings: Settings) -> dict[str, str]:
    """What is left out here comes from the usual AWS_ variables, or from the machine's role."""
    endpoint, secret = settings.history_s3_endpoint, settings.history_s3_secret_key
    given = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ALLOW_HTTP": "true" if endpoint and endpoint.startswith("http://") else None,
        "AWS_REGION": settings.history_s3_region,
        "AWS_ACCESS_KEY_ID": settings.history_s3_access_key,
        "AWS_SECRET_ACCESS_KEY": secret.get_secret_value() if secret else None,
    }
    return {name: value for name, value in given.items() if value}

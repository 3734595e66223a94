"""Where the pretrained weights are, and their download. Only `download` reaches the model hub."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from hashlib import file_digest
from pathlib import Path

from forecasting.settings import ForecastSettings

REPOSITORY = "amazon/chronos-2"
FILES = ("config.json", "model.safetensors")
NOT_DOWNLOADED = "its weights have not been downloaded, which `morrow train` and `morrow fetch` do"
_PATIENCE_SECONDS = 10


class WeightsError(Exception):
    """The weights cannot be had or used. The message says why, as a clause."""


@dataclass(frozen=True)
class Weights:
    """A folder that holds `FILES`, where it came from, and the SHA-256 of `model.safetensors`."""

    folder: Path
    origin: str
    digest: str

    def __str__(self) -> str:
        return f"{self.origin}, sha256 {self.digest[:16]}"


def is_wanted(settings: ForecastSettings) -> bool:
    """Whether the settings ask for the pretrained model, and MORROW_NO_PRETRAINED does not forbid it."""
    forbidden = os.environ.get("MORROW_NO_PRETRAINED", "") not in ("", "0")
    return settings.source == "model" and settings.recipe().pretrained and not forbidden


def find(settings: ForecastSettings) -> Weights:
    """The weights in `forecast.weights`, or else in the hub's cache on this machine."""
    folder = Path(settings.weights).expanduser() if settings.weights else _downloaded()
    if folder is None:
        raise WeightsError(NOT_DOWNLOADED)
    try:
        _, weights = ((folder / name).stat() for name in FILES)
        digest = _digest(folder / FILES[1], weights.st_size, weights.st_mtime_ns)
    except OSError as error:
        raise WeightsError(
            f"{error.filename} cannot be read, and forecast.weights should name a folder with "
            f"{' and '.join(FILES)} of {REPOSITORY}"
        ) from error
    return Weights(folder, str(folder) if settings.weights else f"{REPOSITORY}@{folder.name[:12]}", digest)


@cache
def _digest(path: Path, size: int, changed: int) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()


def _downloaded() -> Path | None:
    from huggingface_hub import try_to_load_from_cache

    paths = [try_to_load_from_cache(REPOSITORY, name) for name in FILES]
    return Path(str(paths[0])).parent if all(isinstance(path, str) for path in paths) else None


def download(announce: Callable[[int], None]) -> None:
    """Brings the weights into the hub's cache unless they are there. `announce` is first told their bytes."""
    if _downloaded():
        return
    from huggingface_hub import get_hf_file_metadata, hf_hub_download, hf_hub_url

    try:
        # Asked first, since a download tries again and again where there is no network.
        found = get_hf_file_metadata(hf_hub_url(REPOSITORY, FILES[1]), timeout=_PATIENCE_SECONDS)
        announce(found.size or 0)
        for name in FILES:
            hf_hub_download(REPOSITORY, name)
    except Exception as error:  # the hub's client, its transport and the disk share no kind of error
        reason = str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
        raise WeightsError(f"{REPOSITORY} could not be downloaded ({reason})") from error

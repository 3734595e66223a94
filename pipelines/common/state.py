"""The state folder, in which a site keeps its models, fetched readings, runs and nightly records."""

import os
import re
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

from pipelines.common.files import require_writable

STATE_FOLDER = ".morrow"


@dataclass(frozen=True)
class State:
    """The location of a site's state. Many site files may share `root`, and `key` identifies one of them."""

    root: Path
    key: str

    @classmethod
    def of(cls, site_path: Path, state_dir: Path | None = None) -> "State":
        """Locate a site file's state: in `state_dir`, else in MORROW_STATE, else beside the file."""
        site_path = Path(site_path).absolute()
        site_path = site_path.parent.resolve() / site_path.name
        root = Path(state_dir or os.environ.get("MORROW_STATE") or site_path.parent / STATE_FOLDER).resolve()
        # A file beside its state goes by its name alone, so that the two can be moved together.
        place = site_path.name if site_path.parent == root.parent else site_path.as_posix()
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", site_path.stem)[:40]
        return cls(root, f"{stem}-{sha256(place.encode()).hexdigest()[:8]}")

    @property
    def folder(self) -> Path:
        """This site file's own folder."""
        return self.root / "sites" / self.key

    def require_writable(self) -> None:
        """Raise `InputError` if the folder cannot be written."""
        require_writable(self.folder, "--state")

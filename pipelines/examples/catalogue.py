"""Lists the bundled examples, and writes one's site file and data into a folder."""

from pathlib import Path
from typing import Any

import yaml

from pipelines.common.errors import InputError
from pipelines.common.files import csv_text, publish, require_writable
from pipelines.examples.synthetic import SYNTHETIC

# A wheel holds configs/ and data/ inside this package; a checkout holds them beside it.
_HERE = Path(__file__).parents[1]
BUNDLE = _HERE / "bundled" if (_HERE / "bundled").is_dir() else _HERE.parent
SITE_FILE = "site.yaml"
_TIMEOUT_SECONDS = 20

EXAMPLES = {
    path.stem: path.read_text("utf-8").partition("\n")[0].removeprefix("# ")
    for path in sorted((BUNDLE / "configs").glob("*.yaml"))
}


def bundled_table(name: str) -> dict[str, Any]:
    """Load one of the YAML files in data/."""
    return dict(yaml.safe_load((BUNDLE / "data" / name).read_text("utf-8")))


def download(url: str, sha256: str, target: Path) -> None:
    """Download a file unless it is already there, and keep it only if its checksum is right."""
    import pooch

    pooch.get_logger().setLevel("WARNING")
    try:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        pooch.retrieve(url, f"sha256:{sha256}", target.name, target.parent, downloader=downloader)
    except OSError as error:
        raise InputError(
            f"Cannot download {url} ({type(error).__name__}). Check that you are online, "
            "or save that file as "
            f"{target} by hand and run this again. The island example needs no network."
        ) from error
    except ValueError as error:
        raise InputError(
            f"The file from {url} does not match its checksum, and was not kept. "
            "Try again on another network."
        ) from error


def _is_same_site(path: Path, content: bytes) -> bool:
    """Return True if a site file differs from the example only in its comments, as an older one may."""
    try:
        return bool(yaml.safe_load(path.read_bytes()) == yaml.safe_load(content))
    except (OSError, ValueError, RecursionError, yaml.YAMLError):
        return False


def write_example(name: str, folder: Path) -> Path:
    """Write an example into `folder`, and return its site file. A file that differs is never overwritten."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example {name!r}. Choose one of {', '.join(EXAMPLES)}.")
    require_writable(folder, "the folder")
    files = {path.name: path.read_bytes() for path in sorted((BUNDLE / "data" / name).glob("*"))}
    files |= {file: csv_text(make()).encode() for file, make in SYNTHETIC.get(name, {}).items()}
    files[SITE_FILE] = (BUNDLE / "configs" / f"{name}.yaml").read_bytes()
    if _is_same_site(folder / SITE_FILE, files[SITE_FILE]):
        del files[SITE_FILE]
    taken = [
        file
        for file, content in files.items()
        if (folder / file).exists() and (folder / file).read_bytes() != content
    ]
    source = bundled_table("catalogue.yaml").get(name)
    if source and (folder / source["file"]).exists():
        import pooch

        taken += [source["file"]] * (pooch.file_hash(str(folder / source["file"])) != source["sha256"])
    if taken:
        raise InputError(
            f"{folder / taken[0]} exists, and is not the example's. Move it, or give another folder."
        )
    if source:
        download(source["url"], source["sha256"], folder / source["file"])
    publish(folder, files)
    return folder / SITE_FILE

"""Runs every benchmark, or those that are named, in turn and each in its own process."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

FOLDER = Path(__file__).parent


def sources() -> dict[str, str]:
    """The text of each benchmark, by name. None is imported here, since its peers may be absent."""
    texts = {path.stem: path.read_text("utf-8") for path in sorted(FOLDER.glob("[!_]*.py"))}
    # A peer's script has a main too, but is started by the benchmark that it serves.
    return {name: text for name, text in texts.items() if "\ndef main(" in text and "_peer" not in name}


def main() -> None:
    found = sources()
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(found))
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="holds the real sites/ and data/")
    flags = parser.parse_args()
    if unknown := [name for name in flags.names if name not in found]:
        parser.error(f"there is no benchmark {unknown[0]}; choose from {', '.join(found)}")
    if flags.data and not (flags.data / "sites").is_dir():
        parser.error(f"--data {flags.data} has no folder sites")
    failed = []
    for name in flags.names or found:
        print(f"\n== {name} ==", flush=True)
        data = ["--data", str(flags.data.resolve())] if flags.data and '"--data"' in found[name] else []
        began = time.monotonic()
        code = subprocess.run(
            [sys.executable, "-m", f"benchmarks.{name}", *data], cwd=FOLDER.parent
        ).returncode
        print(f"{name} {'failed' if code else 'ended'} after {time.monotonic() - began:.0f} s", flush=True)
        failed += [name] if code else []
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()

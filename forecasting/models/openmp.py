"""Checks that LightGBM can be loaded. Its wheels need an OpenMP library that they do not bring."""

from importlib import import_module


def trees_problem() -> str | None:
    """Return None if LightGBM loads, and otherwise a warning with the remedy."""
    try:
        import_module("lightgbm")
    except (OSError, ImportError) as error:
        reason = str(error).strip().partition("\n")[0].rstrip(".")
        return (
            f"The boosted trees are left out, since LightGBM could not be loaded ({reason}). It needs an "
            "OpenMP library: run `apt install libgomp1`, `dnf install libgomp` or `brew install libomp`."
        )
    return None

"""Chooses where the networks run, and falls back on the CPU."""

import logging
from collections.abc import Callable
from typing import TypeVar

import torch

log = logging.getLogger(__name__)

Result = TypeVar("Result")


def _gpu() -> str | None:
    return "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else None


def on_device(choice: str, work: Callable[[str], Result]) -> Result:
    """Calls `work` with PyTorch's name of the device that `forecast.device` chose, or with `cpu` if it fails.

    >>> on_device("cpu", str.upper)
    'CPU'
    """
    device = _gpu() if choice in ("auto", "gpu") else choice
    if device is None and choice == "gpu":
        log.warning("forecast.device is gpu, but PyTorch finds none, so the CPU is used.")
    if device is not None and device != "cpu":
        try:
            return work(device)
        except Exception as error:  # drivers, PyTorch and Lightning each have their own kinds
            log.warning("The GPU failed, so the CPU is used. Set forecast.device=cpu to skip it. (%s)", error)
    return work("cpu")

"""Trains the LSTMs. The only module that imports Lightning."""

import logging
import math
import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningDataModule, LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch import Tensor
from torch.utils.data import BatchSampler, DataLoader, RandomSampler, SequentialSampler, TensorDataset

from forecasting.features.table import Table
from forecasting.models.devices import on_device
from forecasting.models.lstm import Layout, LstmEnsemble, as_tensors
from forecasting.models.windows import SPREADS, Windows
from forecasting.quantiles import LEVELS
from forecasting.settings import Recipe

_BATCH = 32
# An epoch of Aryannezhad (2023) is a single update, so a few batches keep its 210 epochs affordable.
_PLAIN_BATCHES = 4
_WEIGHT_DECAY = 1.0
_AVERAGING = 0.02


class WindowData(LightningDataModule):
    """Training and validation windows, already split by time."""

    def __init__(self, training: Windows, validation: Windows | None = None) -> None:
        super().__init__()
        self._training, self._validation = training, validation

    @staticmethod
    def _dataset(windows: Windows) -> TensorDataset:
        # Weighting by the window's scale makes the loss count in the target's own unit.
        weight = np.isfinite(windows.actual) * windows.scale / windows.scale.mean()
        more = (torch.as_tensor(part).float() for part in (np.nan_to_num(windows.wanted), weight))
        return TensorDataset(*as_tensors(windows), *more)

    def train_dataloader(self) -> DataLoader:
        data = self._dataset(self._training)
        return DataLoader(data, batch_size=None, sampler=BatchSampler(RandomSampler(data), _BATCH, False))

    def val_dataloader(self) -> DataLoader | list[DataLoader]:
        if self._validation is None:
            return []
        data = self._dataset(self._validation)
        return DataLoader(data, batch_size=None, sampler=BatchSampler(SequentialSampler(data), 512, False))


class QuantileLstm(LightningModule):
    """Minimises the pinball loss. A running average of the weights is what is validated and kept."""

    levels: Tensor

    def __init__(self, ensemble: LstmEnsemble, recipe: Recipe, on_epoch: Callable[[], None]) -> None:
        super().__init__()
        self.ensemble, self.averaged = deepcopy(ensemble).train(), deepcopy(ensemble).requires_grad_(False)
        self.register_buffer("levels", torch.tensor(LEVELS).float())
        self.best = ensemble
        self.curves: dict[str, list[float]] = {"train_loss": [], "validation_loss": []}
        self._recipe, self._on_epoch = recipe, on_epoch
        self._losses: list[Tensor] = []

    def _loss(self, quantiles: Tensor, wanted: Tensor, weight: Tensor) -> Tensor:
        miss = wanted[..., None] - quantiles
        return ((self.levels * miss + torch.relu(-miss)).mean(-1) * weight).mean()

    def training_step(self, batch: list[Tensor]) -> Tensor:
        loss = self._loss(self.ensemble(*batch[:3]), *batch[3:])
        self._losses.append(loss.detach())
        return loss

    def on_train_start(self) -> None:
        # Listed once, since walking the modules takes as long as the sums do.
        self._pairs: list[Any] = [list(each.parameters()) for each in (self.averaged, self.ensemble)]

    def on_train_batch_end(self, *_: Any) -> None:
        pace = 1.0 if self._recipe.plain else max(_AVERAGING, 4 / (self.global_step + 3))
        with torch.no_grad():
            torch._foreach_lerp_(self._pairs[0], self._pairs[1], pace)

    def validation_step(self, batch: list[Tensor]) -> None:
        loss = self._loss(self.averaged(*batch[:3]).mean(0), *batch[3:])
        self.log("validation_loss", loss, batch_size=len(batch[0]))

    def on_train_epoch_end(self) -> None:
        self.curves["train_loss"].append(float(torch.stack(self._losses).mean()))
        self._losses.clear()
        if (loss := self.trainer.callback_metrics.get("validation_loss")) is not None:
            if loss < min(self.curves["validation_loss"], default=math.inf):
                self.best = deepcopy(self.averaged).cpu()
            self.curves["validation_loss"].append(float(loss))
        self._on_epoch()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        decay = 0 if self._recipe.plain else _WEIGHT_DECAY
        rate = self._recipe.learning_rate
        return torch.optim.AdamW(self.ensemble.parameters(), rate, weight_decay=decay, fused=True)


@contextmanager
def _quiet_and_seeded(seed: int) -> Iterator[None]:
    """Silence Lightning, seed PyTorch and use one thread, so that results do not depend on the cores."""
    logs = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels, threads = [log.level for log in logs], torch.get_num_threads()
    try:
        for log in logs:
            log.setLevel(logging.ERROR)
        torch.set_num_threads(1)
        with torch.random.fork_rng(devices=[]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)


def _run(
    module: QuantileLstm, data: WindowData, recipe: Recipe, device: str, epochs: int, *callbacks: Any
) -> None:
    trainer = Trainer(
        accelerator=device,
        devices=1,
        plugins=[LightningEnvironment()],  # one process, even inside a SLURM or MPI job
        max_epochs=epochs,
        limit_train_batches=_PLAIN_BATCHES if recipe.plain else None,
        gradient_clip_val=recipe.gradient_clip,
        callbacks=list(callbacks),
        num_sanity_val_steps=0,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    # Lightning ends with status 0 on SIGTERM, and with 1 on Ctrl-C, even in a notebook.
    try:
        trainer.fit(module, datamodule=data)
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise stop.__context__ from None
        if not trainer.received_sigterm:
            raise
    if trainer.received_sigterm:
        raise SystemExit(128 + signal.SIGTERM)


def _untrained(training: Windows, recipe: Recipe, table: Table) -> LstmEnsemble:
    guesses, state, calendar, weather = (
        part.shape[-1] for part in (training.guesses, training.state, training.calendar, training.weather)
    )
    layout = Layout(
        networks=recipe.networks,
        hidden_units=recipe.hidden_units,
        past_features=training.past.shape[-1],
        groups=(guesses, state, calendar, weather),
        from_weather=table.target.is_resource and bool(table.inputs),
        horizon_hours=math.ceil(table.task.horizon.total_seconds() / 3600),
        plain=recipe.plain,
        spreads=SPREADS * table.adaptive,
    )
    ensemble = LstmEnsemble(layout)
    ensemble.fit_scaler(training.ahead)
    return ensemble


def fit_networks(
    training: Windows,
    validation: Windows,
    everything: Windows,
    recipe: Recipe,
    table: Table,
    seed: int,
    progress: Callable[[float], None],
) -> tuple[LstmEnsemble, LstmEnsemble, dict[str, list[float]]]:
    """Train with early stopping, then further on all windows. Return both ensembles and the loss curves."""
    further = 0 if recipe.plain or not recipe.refit else math.ceil(recipe.max_epochs / 4)
    shares = iter(np.linspace(0, 1, recipe.max_epochs + further + 1)[1:])

    def on_epoch() -> None:
        progress(next(shares, 1.0))

    def train(device: str) -> tuple[LstmEnsemble, LstmEnsemble, dict[str, list[float]]]:
        with _quiet_and_seeded(seed):
            early = QuantileLstm(_untrained(training, recipe, table), recipe, on_epoch)
            stopping = EarlyStopping("validation_loss", patience=recipe.patience)
            _run(early, WindowData(training, validation), recipe, device, recipe.max_epochs, stopping)
            if not further:
                return early.best, early.best, early.curves
            final = QuantileLstm(early.best, recipe, on_epoch)
            final.ensemble.requires_grad_(True)
            _run(final, WindowData(everything), recipe, device, further)
        return early.best, final.averaged.cpu(), early.curves

    return on_device(recipe.device, train)

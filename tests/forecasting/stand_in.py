"""A stand-in for the pretrained network, so that all around it is tested without its weights."""

import huggingface_hub.constants
import numpy as np

from forecasting.models.pretrained import model, weights
from forecasting.quantiles import SCORES


class StandIn:
    """Repeats the mean of the same hour in earlier weeks, with a band that is far too narrow."""

    def __init__(self, monkeypatch, tmp_path):
        self.folder, self.shown, self.error = tmp_path / "weights", [], None
        self.folder.mkdir()
        for name in weights.FILES:
            (self.folder / name).write_text("synthetic")
        monkeypatch.delenv("MORROW_NO_PRETRAINED")
        monkeypatch.setenv("MORROW_CACHE", str(tmp_path / "cache"))
        monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
        monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", True)
        monkeypatch.setattr(model.Pretrained, "_network", self)
        self.restart()

    def restart(self):
        """As a new process would be."""
        model._shared.cache_clear()
        self.shown.clear()

    def __call__(self, contexts, ahead):
        if self.error:
            raise self.error
        self.shown.extend(contexts)
        weeks = np.ma.masked_invalid(contexts[:, 0, :-ahead].reshape(len(contexts), -1, 168))
        usual = np.ma.where(weeks.count(1), weeks.mean(1), weeks.mean((1, 2))[:, None]).filled(0)
        return (usual[:, np.arange(ahead) % 168, None] + 0.3 * SCORES).astype(np.float32)

"""A signal during training is not taken for its end."""

import signal

import pytest

from forecasting import Forecaster, ForecastSettings
from forecasting.models.lstm_training import QuantileLstm
from tests.forecasting.synthetic import history, task


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("send", "raised", "words"),
    [(lambda: signal.raise_signal(signal.SIGTERM), SystemExit, (143,)), (interrupt, KeyboardInterrupt, ())],
)
def test_a_signal_ends_training_as_it_would_any_program(monkeypatch, send, raised, words):
    monkeypatch.setattr(QuantileLstm, "on_train_epoch_start", lambda module: send())
    settings = ForecastSettings(preset="quick", windows=64, max_epochs=2, trees=0)
    with pytest.raises(raised) as stop:
        Forecaster.fit(history(end="2024-02-19"), task("load"), settings)
    assert stop.value.args == words

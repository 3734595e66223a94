"""These tests need a real Home Assistant, which `make test-home-assistant` installs."""

import os

import pytest

from tests.servers import Mosquitto


@pytest.fixture(scope="session")
def real(tmp_path_factory):
    """A running Home Assistant with its token in the environment, connected to the Mosquitto `broker`."""
    if not (python := os.environ.get("MORROW_HOME_ASSISTANT_PYTHON")):
        pytest.skip("it needs a real Home Assistant; run make test-home-assistant")
    from tests.home_assistant.instance import TOKEN_ENV, Instance

    assert Mosquitto.program, "mosquitto is not installed; on Debian, apt-get install mosquitto"
    instance = Instance(python, tmp_path_factory.mktemp("home_assistant"))
    instance.broker = Mosquitto(tmp_path_factory.mktemp("mosquitto"))
    instance.broker.start()
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv(TOKEN_ENV, "")  # so that the instance's own is removed afterwards
            instance.start()
            instance.connect_broker(instance.broker.port)
            yield instance
    finally:
        instance.stop()
        instance.broker.stop()
    refused = instance.folder / "refused.txt"
    assert not refused.exists(), f"Home Assistant tried to leave loopback: {refused.read_text()}"

"""A real Home Assistant on loopback, made ready through its own interfaces."""

import json
import os
import shutil
import socket
import subprocess
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import requests
import yaml

from pipelines.sources.clients.home_assistant import HomeAssistantClient
from tests.manual.pages import PAGES
from tests.servers import wait_for

HERE = Path(__file__).parent
TOKEN_ENV = "HOME_ASSISTANT_TOKEN"
_START_SECONDS = 300


class Instance:
    """Runs under the interpreter `python`, with its configuration and database in `folder`."""

    def __init__(self, python, folder):
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        self.python, self.folder, self.url = python, folder, f"http://127.0.0.1:{port}"
        self.client, self.token = HomeAssistantClient(self.url, TOKEN_ENV, 60), None
        self._http = requests.Session()
        self._http.trust_env = False
        shutil.copy(HERE / "configuration.yaml", folder)
        [automation] = (block for block in PAGES["equipment.md"].split("```") if "triggers:" in block)
        automation = automation.removeprefix("yaml").replace("select.", "input_select.")
        automation = yaml.safe_load(automation.replace("inverter_mode", "guarded_mode"))
        (folder / "automations.yaml").write_text(yaml.safe_dump([automation]))
        # An address given in YAML is only a trial, after which it would listen on every interface.
        stable = {
            "server_host": ["127.0.0.1"],
            "server_port": port,
            "ssl_profile": "intermediate_v6",
            "ssl_peer_certificate_remote": False,
            "cors_allowed_origins": [],
            "login_attempts_threshold": -1,
            "ip_ban_enabled": False,
            "use_x_frame_options": True,
            "created_at": datetime.now(UTC).isoformat(),
            "error": None,
            "error_message": None,
        }
        data = {"stable": stable, "pending": None, "yaml_migration_done": True}
        (folder / ".storage").mkdir()
        stored = {"version": 3, "minor_version": 2, "key": "http", "data": data}
        (folder / ".storage/http").write_text(json.dumps(stored))

    def start(self):
        with (self.folder / "output.txt").open("a") as output:
            command = [self.python, "-I", HERE / "launcher.py", self.folder]
            self._process = subprocess.Popen(command, stdout=output, stderr=output)
        if self.token is None:
            wait_for(lambda: self._get("/api/onboarding"), _START_SECONDS)
            self._onboard()
        wait_for(lambda: self._get("/api/config").get("state") == "RUNNING", _START_SECONDS)

    def stop(self):
        self._process.terminate()
        try:
            self._process.wait(60)
        finally:
            self._process.kill()

    def _get(self, path):
        assert self._process.poll() is None, (self.folder / "output.txt").read_text()[-4000:]
        with suppress(requests.RequestException):
            return self._http.get(self.url + path, timeout=10).json()
        return {}

    def _post(self, path, **body):
        reply = self._http.post(self.url + path, timeout=120, **body)
        assert reply.ok, reply.text
        return reply.json()

    def _onboard(self):
        """Only the first step, since the others add integrations that call the internet."""
        user = {"name": "Test", "username": "test", "password": os.urandom(12).hex(), "language": "en"}
        code = self._post("/api/onboarding/users", json=user | {"client_id": self.url})["auth_code"]
        grant = {"grant_type": "authorization_code", "code": code, "client_id": self.url}
        os.environ[TOKEN_ENV] = self._post("/auth/token", data=grant)["access_token"]
        self.token = self.command("auth/long_lived_access_token", client_name="Morrow", lifespan=1)
        os.environ[TOKEN_ENV], self._http.headers["Authorization"] = self.token, f"Bearer {self.token}"

    def connect_broker(self, port):
        flows = "/api/config/config_entries/flow"
        flow = self._post(flows, json={"handler": "mqtt"})
        other = {"set_client_cert": False, "set_ca_cert": "off", "transport": "tcp"}
        broker = {"broker": "127.0.0.1", "port": port, "protocol": "5", "other_settings": other}
        made = self._post(f"{flows}/{flow['flow_id']}", json=broker)
        assert made["type"] == "create_entry", made

    def command(self, type, **fields):
        with self.client.websocket() as session:
            return session.command(type, **fields)

    def text(self, entity):
        """An entity's state, or None."""
        state = self.client.state(entity)
        return state and state.text

    def import_statistics(self, entity, unit, unit_class, **columns):
        """Gives a sensor a history. Each of `mean`, `sum` and `state` is a pandas series by the hour."""
        times = next(iter(columns.values())).index
        metadata = {
            "statistic_id": entity,
            "source": entity.partition(":")[0] if ":" in entity else "recorder",
            "name": None,
            "has_sum": "sum" in columns,
            "mean_type": int("mean" in columns),
            "unit_class": unit_class,
            "unit_of_measurement": unit,
        }
        rows = [
            {"start": time.isoformat()} | {key: float(values[time]) for key, values in columns.items()}
            for time in times
        ]
        self.command("recorder/import_statistics", metadata=metadata, stats=rows)
        last = {"start_time": rows[-1]["start"], "statistic_ids": [entity], "period": "hour"}
        wait_for(lambda: self.command("recorder/statistics_during_period", **last), 120)

"""`morrow init --example`. Downloads come from a server that the test starts on loopback."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from pipelines.examples import catalogue as examples
from pipelines.examples.synthetic import island_history
from pipelines.site import load_site

BODY = b"time,consumption\n2020-01-01 00:00:00,1\n"


@pytest.fixture
def server(monkeypatch):
    """Stands in the catalogue for the public copy of Rye's data."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests += 1
            self.send_response(server.status)
            self.end_headers()
            self.wfile.write(server.body)

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.status, server.body = 0, 200, BODY
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    source = {
        "url": f"http://127.0.0.1:{server.server_port}/train.csv",
        "sha256": hashlib.sha256(BODY).hexdigest(),
    }
    catalogue = {"rye": examples.bundled_table("catalogue.yaml")["rye"] | source}
    monkeypatch.setattr(examples, "bundled_table", lambda _: catalogue)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield server
    server.shutdown()
    server.server_close()


def test_the_data_is_downloaded_once_to_where_the_site_file_looks(server, morrow, tmp_path):
    assert [morrow("init", "farm", "--example", "rye").code for _ in range(2)] == [0, 0]
    (file,) = {spec.file for spec in load_site(tmp_path / "farm/site.yaml").series.values()}
    assert ((tmp_path / "farm" / file).read_bytes(), server.requests) == (BODY, 1)


def test_a_file_with_another_checksum_is_not_kept(server, morrow, tmp_path):
    server.body = b"<html>Sign in to this network</html>"
    done = morrow("init", "farm", "--example", "rye")
    assert (done.code, "checksum" in done.said, list(tmp_path.glob("farm/*"))) == (2, True, [])


@pytest.mark.parametrize("is_offline", [True, False])
def test_a_failed_download_says_how_to_do_without(is_offline, server, morrow, tmp_path):
    server.status = 404
    if is_offline:
        server.shutdown()
        server.server_close()
    done = morrow("init", "farm", "--example", "rye")
    assert (done.code, "online" in done.said, "by hand" in done.said) == (2, True, True)
    assert list(tmp_path.glob("farm/*")) == []
    (tmp_path / "farm").mkdir(exist_ok=True)
    (tmp_path / "farm/rye.csv").write_bytes(BODY)
    assert morrow("init", "farm", "--example", "rye").code == 0


def test_a_users_own_file_of_that_name_is_never_replaced(server, morrow, tmp_path):
    (tmp_path / "rye.csv").write_text("mine")
    done = morrow("init", ".", "--example", "rye")
    assert (done.code, (tmp_path / "rye.csv").read_text(), server.requests) == (2, "mine", 0)


def test_the_catalogue_and_site_file_fit_the_real_data(shared, morrow, tmp_path):
    real = (shared / "data/rye/train.csv").read_bytes()
    assert hashlib.sha256(real).hexdigest() == examples.bundled_table("catalogue.yaml")["rye"]["sha256"]
    (tmp_path / "rye.csv").write_bytes(real)
    assert morrow("init", ".", "--example", "rye").code == 0
    assert (
        morrow(
            "schedule", "site.yaml", "--start", "2020-11-15", "--set", "forecast.source=distributions"
        ).code
        == 0
    )


def test_an_example_with_other_comments_is_accepted_and_left_as_it_is(morrow, tmp_path):
    assert morrow("init", ".", "--example", "building").code == 0
    noted = "# my note\n" + (tmp_path / "site.yaml").read_text("utf-8")
    (tmp_path / "site.yaml").write_text(noted, "utf-8")
    assert morrow("init", ".", "--example", "building").code == 0
    assert (tmp_path / "site.yaml").read_text("utf-8") == noted


def test_an_unknown_example_lists_the_known_ones(morrow):
    done = morrow("init", "farm", "--example", "atlantis")
    assert (done.code, "island" in done.said) == (2, True)


def test_the_synthetic_history_is_seeded_and_has_aryannezhads_daily_load():
    history = island_history()
    assert history.equals(island_history())
    assert 24 * history["load [kW]"].mean() == pytest.approx(990, abs=0.1)

"""Real services' replies, which are not part of the project, through `fetch` and then `check`.

The figures were worked out from the files by other code.
"""

import json

import pandas as pd
import pytest

from pipelines.sources.clients.home_assistant import HomeAssistantClient
from pipelines.sources.errors import RefusedError, SourceError

AROME = "meteofrance_arome_france_hd"
# The mean of n instantaneous values moves by (last - first) / 2n when each hour is the mean of its two ends.
WEATHER = [  # the last six hours of AROME are null
    ("forecast_berlin_zone", "temperature_2m", "2026-03-01T23:00Z", 72, 5.7875),
    ("forecast_berlin_zone", "shortwave_radiation", "2026-03-01T22:00Z", 72, 131.77),
    ("forecast_berlin_zone", "wind_speed_10m", "2026-03-01T23:00Z", 72, 0.8933),
    ("previous_runs_two_models", "temperature_2m", "2025-02-01T00:00Z", 48, -7.101),
    ("previous_runs_two_models", f"temperature_2m_previous_day1_{AROME}", "2025-02-01T00:00Z", 48, -7.101),
    ("forecast_several_models", "temperature_2m", "2026-07-13T22:00Z", 66, 19.378),
    ("forecast_several_models", f"temperature_2m_{AROME}", "2026-07-13T22:00Z", 66, 19.378),
]
CHARTS = [
    ("de_lu_hourly", "2024-12-09T23:00Z", 48, 0.208236),
    ("de_lu_15min", "2026-11-23T23:00Z", 24, 0.254153),
    ("rebuilt_de_lu_dst_spring", "2025-03-29T23:00Z", 23, 0.011683),
    ("rebuilt_de_lu_dst_autumn", "2024-10-26T22:00Z", 25, 0.090334),
]
ENTSOE = [
    ("be_60m", "BE", 1, "2024-10-07T22:00Z", [0.070498]),
    ("be_60m_15m_mix", "BE", 1, "2024-10-05T22:00Z", [0.038487, 0.073607, 0.070498]),
    ("de_60m_15m_overlap", "DE-LU", 1, "2024-10-05T22:00Z", [0.054898, 0.083720]),
    ("de_60m_15m_overlap", "DE-LU", 2, "2024-10-05T22:00Z", [0.059767, 0.085020]),
    ("de_lu_15min_two_sequences", "DE-LU", 1, "2026-02-01T23:00Z", [0.107743, 0.098476]),
    ("de_lu_15min_two_sequences", "DE-LU", 2, "2026-02-01T23:00Z", [0.107500, 0.096568]),
    ("nl_hourly", "NL", 1, "2024-09-01T22:00Z", [0.115261]),
    ("fi_15min", "FI", 1, "2025-10-11T22:00Z", [0.001116, 0.063865]),
]
OCTOPUS = {"type": "octopus", "product": "AGILE-18-02-21", "region": "C"}


@pytest.fixture
def reply(shared):
    if not (shared / "replies").is_dir():
        pytest.skip("the recorded replies are absent")
    return lambda name: (shared / "replies" / name).read_bytes()


@pytest.fixture
def through(morrow, write_site, tmp_path, monkeypatch):
    """Fetches a source for some hours, and gives what `check` then writes, or how `fetch` failed."""
    monkeypatch.setattr("pipelines.reports.check.check_report", lambda checked: "")  # plots take the time

    def run(source, first, hours, step="1h"):
        site = write_site(
            series={"x": {"source": source}}, step=step, location={"latitude": 50, "longitude": 10}
        )
        last = pd.Timestamp(first) + pd.Timedelta(hours=hours)
        fetched = morrow("fetch", site, "--start", first, "--end", last.isoformat())
        if fetched.code:
            return fetched
        assert morrow("check", site).code == 0
        return pd.read_csv(tmp_path / "out" / "series.csv", index_col="time", parse_dates=True)["x"]

    return run


@pytest.mark.parametrize(("name", "variable", "first", "hours", "mean"), WEATHER)
def test_open_meteo(reply, web, through, name, variable, first, hours, mean):
    url = web(lambda asked: reply(f"open-meteo/{name}.json")).url
    values = through({"type": "open_meteo", "variable": variable, "url": url}, first, hours)
    assert (values.index[0], len(values)) == (pd.Timestamp(first), hours)
    assert values.mean() == pytest.approx(mean, abs=6e-4, rel=5e-5)


@pytest.mark.parametrize(("name", "first", "hours", "mean"), CHARTS)
def test_energy_charts(reply, web, through, name, first, hours, mean):
    url = web(lambda asked: reply(f"energy-charts/{name}.json")).url
    values = through({"type": "energy_charts", "zone": "DE-LU", "url": url}, first, hours, "15min")
    assert (values.index[0], len(values)) == (pd.Timestamp(first), 4 * hours)
    assert values.mean() == pytest.approx(mean, abs=6e-7)


@pytest.mark.parametrize(("name", "zone", "sequence", "first", "means"), ENTSOE)
def test_entsoe(reply, web, through, name, zone, sequence, first, means):
    url = web(lambda asked: reply(f"entsoe/{name}.xml")).url
    source = {"type": "entsoe", "zone": zone, "sequence": sequence, "url": url}
    values = through(source, first, 24 * len(means), "15min")
    assert values.index[0] == pd.Timestamp(first)
    assert values.to_numpy().reshape(-1, 96).mean(axis=1) == pytest.approx(means, abs=6e-7)


@pytest.mark.parametrize(
    ("source", "name", "status", "code", "words"),
    [
        ({"type": "entsoe", "zone": "NL"}, "entsoe/ack_no_data.xml", 200, 3, "no values"),
        ({"type": "entsoe", "zone": "NL"}, "entsoe/ack_no_data.xml", 400, 3, "no values"),
        ({"type": "entsoe", "zone": "NL"}, "entsoe/ack_authentication_failed.xml", 401, 2, "ENTSOE_TOKEN"),
        (OCTOPUS, "octopus/empty_list.json", 200, 3, "no values"),
    ],
)
def test_replies_with_no_prices(reply, web, through, source, name, status, code, words):
    fetched = through(source | {"url": web(lambda asked: (status, reply(name))).url}, "2025-01-01T00:00Z", 24)
    assert fetched.code == code and words in fetched.said


def test_octopus_pages(reply, web, through):
    server = web(lambda asked: reply(f"octopus/agile_page{2 if 'page' in asked.query else 1}.json"))
    values = through(OCTOPUS | {"url": server.url}, "2020-09-24T18:00Z", 100, "30min")
    assert values.index[0] == pd.Timestamp("2020-09-24T18:00Z")
    assert values.to_numpy().reshape(2, 100).mean(axis=1) == pytest.approx([0.098518, 0.099723], abs=6e-7)


def test_octopus_variable_tariff(reply, web, through):
    url = web(lambda asked: reply("octopus/variable_tariff.json")).url
    values = through(OCTOPUS | {"url": url}, "2018-08-01T00:00Z", 24 * 830, "6h")
    days = ["2018-08-02", "2018-09-01", "2019-01-01", "2019-06-01", "2020-06-01", "2020-11-05"]
    assert values[[f"{day} 00:00Z" for day in days]].mean() == pytest.approx(0.152705, abs=6e-7)


@pytest.fixture
def recorded(reply, home_assistant):
    """Home Assistant with one recorded reply to every request for statistics."""

    def serve(name, entity):
        for command, file in (
            ("list_statistic_ids", "ws_list_statistic_ids"),
            ("statistics_during_period", name),
        ):
            result = json.loads(reply(f"home-assistant/{file}.json"))["result"]
            home_assistant.commands[f"recorder/{command}"] = result
        return {"type": "home_assistant", "entity": entity, "url": home_assistant.url}

    return serve


@pytest.mark.parametrize(
    ("name", "entity", "first", "minutes", "steps", "total"),
    [
        ("ws_statistics_hour_dst_gap", "test:meter", "2026-10-24T22:00Z", 60, 25, 50),
        ("ws_statistics_day_dst", "test:meter", "2026-10-24T22:00Z", 60, 49, 52),
        ("ws_statistics_5minute", "sensor.farm_energy", "2026-12-23T18:20Z", 5, 1, 1.54),
        ("ws_statistics_5minute", "sensor.farm_power", "2026-12-23T18:20Z", 5, 1, 0.76335 / 12),
    ],
)
def test_home_assistant_statistics(recorded, through, name, entity, first, minutes, steps, total):
    values = through(recorded(name, entity), first, steps * minutes / 60, f"{minutes}min")
    assert (values.index[0], len(values)) == (pd.Timestamp(first), steps)
    assert values.sum() * minutes / 60 == pytest.approx(total, rel=1e-5)


def test_home_assistant_without_statistics(recorded, through):
    fetched = through(recorded("ws_statistics_empty", "test:meter"), "2026-10-24T22:00Z", 24)
    assert fetched.code == 3 and "no values" in fetched.said


@pytest.mark.parametrize("name", ["history_full", "history_minimal"])
def test_home_assistant_states(reply, home_assistant, site_with, name):
    home_assistant.rest["history"] = reply(f"home-assistant/{name}.json")
    home_assistant.rest["states"] = reply("home-assistant/state_after_change.json")
    site = site_with(
        {"type": "home_assistant", "entity": "sensor.farm_power", "url": home_assistant.url}, step="5min"
    )
    site.fetch("2026-12-23T18:30", "2026-12-23T18:20")
    # 800 W from 18:22:06.6; before it, 1,000 W for 2.49 s, 2,500 W for 1.20 s, and -400 W.
    first_minute = (1 * 2.494232 + 2.5 * 1.197791 - 0.4 * 1.190854) / 4.882877
    second_minute = (-0.4 * (3.532549 + 1.004006) + 0.8 * 53.432036) / (60 - 2.031409)
    assert list(site.values()) == pytest.approx([(first_minute + second_minute + 1.6) / 4, 0.8], rel=1e-4)


@pytest.mark.parametrize(
    ("name", "status", "code", "words"),
    [
        ("unauthorized.txt", 401, 2, "Check the token"),
        ("history_bad_end_time.json", 400, 2, "Invalid end_time"),
        ("history_no_filter.json", 400, 2, "filter_entity_id is missing"),
        ("state_not_found.json", 404, 2, "has no entity sensor.farm_power"),
        ("history_empty.json", 200, 1, "sent no state"),
    ],
)
def test_home_assistant_errors(reply, home_assistant, through, name, status, code, words):
    home_assistant.rest[""] = (status, reply(f"home-assistant/{name}"))
    source = {"type": "home_assistant", "entity": "sensor.farm_power", "url": home_assistant.url}
    fetched = through(source, "2026-10-24T22:00Z", 24)
    assert fetched.code == code and words in fetched.said


def test_home_assistant_commands_and_present_states(reply, home_assistant):
    client = HomeAssistantClient(home_assistant.url, "HOME_ASSISTANT_TOKEN")

    def answering(name, status=200):
        home_assistant.rest[""] = (status, reply(f"home-assistant/{name}"))
        return client

    assert answering("service_ok.json").call_service("number", "set_value")["number.farm_limit"].value == 3.5
    for name in ("service_unknown_entity.json", "service_unavailable_entity.json"):
        assert answering(name).call_service("number", "set_value") == {}
    for name, words in (
        ("service_number_out_of_range.txt", "valid range"),
        ("service_out_of_range.txt", "Bad"),
    ):
        with pytest.raises(RefusedError, match=words):
            answering(name, 400).call_service("number", "set_value")
    for name in ("state_after_change.json", "state_after_repeat.json"):
        state = answering(name).state("sensor.farm_power")
        assert (state.value, state.unit, state.changed) == (
            -400,
            "W",
            pytest.approx(1798050118.809146, abs=1e-3),
        )
    assert pd.isna(answering("state_unavailable.json").state("sensor.farm_power").value)


def test_home_assistant_websocket_results(reply, home_assistant, monkeypatch):
    home_assistant.commands["any"], log_in = None, home_assistant._replies
    waiting = ["ws_list_statistic_ids", "ws_service_out_of_range"]

    def answer(message):
        is_command = "id" in message
        return [json.loads(reply(f"home-assistant/{waiting.pop(0)}.json"))] if is_command else log_in(message)

    monkeypatch.setattr(home_assistant, "_replies", answer)
    with HomeAssistantClient(home_assistant.url, "HOME_ASSISTANT_TOKEN").websocket() as session:
        assert len(session.command("recorder/list_statistic_ids")) == 3
        with pytest.raises(SourceError, match="service_validation_error"):
            session.command("call_service")

"""What `check` says of missing readings."""

import json
import re

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def load():
    """A hundred days from Monday 3 June 2024, with 300 lone gaps, one of 5 hours and one of a week."""
    values = np.random.default_rng(0).uniform(1, 2, 2400)
    values[1:900:3] = values[1000:1005] = values[1680:1848] = np.nan
    return values


def test_a_missing_week_is_a_warning_but_not_to_work_that_ends_before_it(read, load):
    data = read(load).data
    assert [text.partition(". ")[0] for text in data.warnings] == [
        "x: Readings are missing for 7 days from 2024-08-12 00:00"
    ]
    assert data.warnings_before(pd.Timestamp("2024-08-13", tz="UTC")) == data.warnings
    assert data.warnings_before(pd.Timestamp("2024-08-12", tz="UTC")) == []


def test_a_gap_of_hours_is_no_warning(read, load):
    assert read(load[900:1600]).data.warnings == []


def test_the_report_lists_long_gaps_longest_first_and_counts_short_ones(read, load, morrow, tmp_path):
    read(load)
    assert len(json.loads(morrow("check", "site.yaml", "--json").stdout)["series"]["x"]["decisions"]) == 302
    words = " ".join(
        re.sub(
            "<[^<>]+>", " ", (tmp_path / "out/report.html").read_text().rpartition("Gap from")[2][:2000]
        ).split()
    )
    assert "Steps 2024-08-12 00:00 7 days 168 2024-07-14 16:00 5 hours 5 Filled" in words
    assert "300 short gaps" in words

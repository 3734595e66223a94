"""Nightly plans added up by week and month, beside what their days really cost."""

import pandas as pd

COLUMNS = (
    "period",
    "start",
    "currency",
    "days",
    "planned_cost",
    "scored_days",
    "scored_planned_cost",
    "realised_cost",
    "difference",
)
HEADER = ("From", "Days", "Planned", "Scored", "Scored plans", "Realised", "Difference")


def nightly_totals(nights: pd.DataFrame) -> pd.DataFrame:
    """A row for each week from Monday and each calendar month, oldest first.

    `nights` has `day`, `currency`, `planned` and `realised`, in the order of recording. A day that was
    planned again counts once, by its last plan. `realised` is NaN until a day is scored, so `difference` is
    the realised less the planned cost of the scored days alone.
    """
    nights = nights.drop_duplicates("day", keep="last")
    rows = []
    for period, frequency in (("week", "W-SUN"), ("month", "M")):
        for (span, currency), days in nights.groupby([nights["day"].dt.to_period(frequency), "currency"]):
            scored = days.dropna(subset="realised")
            planned, realised = (scored[key].sum(min_count=1) for key in ("planned", "realised"))
            whole = (period, f"{span.start_time:%Y-%m-%d}", currency, len(days), days["planned"].sum())
            rows.append((*whole, len(scored), planned, realised, realised - planned))
    return pd.DataFrame(rows, columns=COLUMNS)


def tables_by_period(totals: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The totals under a title for each kind of period and each currency, with the columns of `HEADER`."""
    return {
        f"Nightly cost by {period}{', ' * bool(currency)}{currency}": rows.drop(
            columns=["period", "currency"]
        )
        for (period, currency), rows in totals.groupby(["period", "currency"], sort=False)
    }

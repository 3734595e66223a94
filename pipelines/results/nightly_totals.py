"""Weekly and monthly totals of nightly plans, beside the realised costs and savings of their days."""

import pandas as pd

# Each column's heading. Only `period` and `currency` have none, since they go in a table's title.
HEADINGS = {
    "start": "From",
    "days": "Days",
    "planned_cost": "Planned",
    "scored_days": "Scored",
    "scored_planned_cost": "Scored plans",
    "realised_cost": "Realised",
    "difference": "Difference",
    "saving": "Saving",
}
_COLUMNS = ("period", "start", "currency", *list(HEADINGS)[1:])


def nightly_totals(nights: pd.DataFrame) -> pd.DataFrame:
    """A row for each week from Monday and each calendar month, oldest first.

    `nights` has a row for each `day`, with its `currency`, `planned` and `realised` cost and `saving`.
    `realised` is NaN until a day is scored, so `difference` is the realised less the planned cost of the
    scored days alone. There is a column `saving` if any day was scored against the rules.
    """
    rows = []
    for period, frequency in (("week", "W-SUN"), ("month", "M")):
        for (span, currency), days in nights.groupby([nights["day"].dt.to_period(frequency), "currency"]):
            scored = days.dropna(subset="realised")
            planned, realised, saving = (
                scored[key].sum(min_count=1) for key in ("planned", "realised", "saving")
            )
            whole = (period, f"{span.start_time:%Y-%m-%d}", currency, len(days), days["planned"].sum())
            rows.append((*whole, len(scored), planned, realised, realised - planned, saving))
    totals = pd.DataFrame(rows, columns=_COLUMNS)
    return totals if nights["saving"].notna().any() else totals.drop(columns="saving")


def tables_by_period(totals: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The totals under a title for each kind of period and each currency, with the columns of `HEADINGS`."""
    return {
        f"Nightly cost by {period}{', ' * bool(currency)}{currency}": rows.drop(
            columns=["period", "currency"]
        )
        for (period, currency), rows in totals.groupby(["period", "currency"], sort=False)
    }

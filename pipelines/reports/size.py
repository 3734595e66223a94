"""The report of `morrow size`, and the tables that the terminal shares with it."""

from typing import Any

import numpy as np

from pipelines.reports.dispatch import asset_colour, plot_dispatch, plot_state_of_charge
from pipelines.reports.page import INK, Page, band, bars, colour, line, number
from pipelines.site import Site
from scheduling.assets import Asset
from scheduling.core.state import PlantState
from scheduling.plans.plant import Assets, stationary_storage
from scheduling.sizing.design import Design
from scheduling.sizing.sizer import Sizing

Table = tuple[list[list[str]], list[str]]
_SHOWN_DAYS = 7


def _percent(share: float | None) -> str:
    return number(None) if share is None else f"{number(100 * share, 2)}%"


def headline(site: Site, sizing: Sizing) -> list[tuple[str, str]]:
    """Labelled figures of the design."""
    figures, payback = sizing.design.figures(), sizing.payback_years
    money = f", {site.currency}" if site.currency else ""
    return [
        (f"Annual cost{money}", number(figures["annual_cost"], 2)),
        ("Unserved (LPSP)", _percent(figures["lpsp"])),
        (
            f"Optimality gap{' on typical days' if sizing.on_typical_days else ''}",
            _percent(sizing.design.gap),
        ),
        (f"Investment{money}", number(figures["investment"])),
        (
            f"Net present cost over {site.sizing.project_years} years{money}",
            number(figures["net_present_cost"]),
        ),
        (f"Cost per kWh{money}", number(figures["cost_per_kwh"])),
        ("Payback, years", "none" if payback is None else number(payback, 1)),
        ("Renewable share", _percent(figures["renewable_share"])),
        ("Emissions, kg a year", number(figures["emissions_kg"])),
    ]


def _in_all(asset: Asset, count: int) -> str:
    """The size of so many units."""
    size = asset.unit_size()
    return "" if size is None else f"{count * size[0]:,.6g} {size[1]}"


def _designs(designs: dict[str, Design], label: str) -> Table:
    rows = [
        [
            name,
            ", ".join(f"{asset} {count}" for asset, count in design.units.items() if count) or "nothing",
            number(design.annual_cost),
            _percent(design.lpsp) + ("" if design.fits else " (misses a limit)"),
            number(design.emissions_kg),
        ]
        for name, design in designs.items()
    ]
    return rows, [label, "Units", "Annual cost", "LPSP", "CO2 kg a year"]


def tables(sizing: Sizing) -> dict[str, Table]:
    """Rows and a header, by title."""
    design = sizing.design
    rows = [
        [
            name,
            f"{design.units[name]:,}",
            _in_all(design.study.assets[name], design.units[name]),
            f"{invest.min_units:,} to {invest.max_units:,}",
            number(design.owning_costs[name], 0),
        ]
        for name, invest in design.study.invests.items()
    ]
    found = {"What to build": (rows, ["Asset", "Units", "Total size", "Units allowed", "Annualised cost"])}
    if sizing.front:
        points = {f"{n}{' (chosen)' * (p is sizing.exact)}": p for n, p in enumerate(sizing.front, 1)}
        found["Cost against emissions"] = _designs(points, "Point")
    if sizing.cases:
        found["Cases"] = _designs(sizing.cases | {"(all assets)": design}, "Case")
    if sizing.trials:
        rows = [
            [
                trial.title,
                f"{row['runs_that_fit']} of {row['runs']}",
                number(row["best"]),
                number(row["mean"]),
                _percent(row["spread"]),
                number(row["annual_cost"]),
                _percent(row["above_exact"]),
                number(row["seconds"], 1),
            ]
            for (trial, _), row in zip(sizing.trials, sizing.heuristic_figures().values(), strict=True)
        ]
        header = [
            "method",
            "runs fit",
            "best",
            "mean",
            "spread",
            "best, optimally run",
            "above exact",
            "seconds",
        ]
        found["Heuristics"] = rows, header
    if draws := sizing.draw_figures():
        rows = [
            ["LPSP", _percent(draws["lpsp_mean"]), _percent(draws["lpsp_deviation"])],
            ["annual cost", number(draws["cost_mean"]), number(draws["cost_deviation"])],
            ["years within max_lpsp", _percent(draws["share_within_limit"]), ""],
        ]
        found["Monte Carlo"] = rows, [f"{draws['years']} years, run by rules", "mean", "deviation"]
    return found


def _plot_costs(page: Page, sizing: Sizing) -> None:
    design = sizing.design
    page.text(
        "The annualised cost is the investment spread over its life, with operation and maintenance. "
        "LPSP, the loss of power supply probability, is the share of the load that goes unserved. "
        "The optimality gap is the most by which the annual cost can be above the optimum."
    )
    if base := sizing.payback_base:
        units = ", ".join(f"{name} {count:,}" for name, count in base.units.items() if count)
        page.text(
            f"The payback is against building {units or 'nothing'}, "
            f"which costs {number(base.annual_cost)} a year with an LPSP of {_percent(base.lpsp)}."
        )
    traces = []
    for part, costs in (
        ("investment and O&M", design.owning_costs),
        ("running, less sales", design.running_costs),
    ):
        if names := [name for name, cost in costs.items() if abs(cost) > 1e-6]:
            traces.append(bars(names, [costs[name] for name in names], part))
    page.plot(traces, "cost a year", xaxis={"type": "category"}, height=280)


def _plot_front(page: Page, sizing: Sizing) -> None:
    page.text(f"The fuzzy compromise scores {number(sizing.compromise_score)} on the worse of its two aims.")
    traces = [
        line(
            [p.emissions_kg for p in points],
            [p.annual_cost for p in points],
            name,
            mode=mode,
            marker={"size": size},
        )
        for name, points, mode, size in (
            ("designs", sizing.front, "lines+markers", 7),
            ("chosen", [sizing.exact], "markers", 14),
        )
    ]
    page.plot(traces, "annual cost", "emissions, kg a year", hovermode="closest")


def _plot_convergence(page: Page, sizing: Sizing) -> None:
    page.text(
        "Best, mean and spread are annual costs under the simple rules that the heuristics search over. "
        "The best design is also run optimally, as the exact method would run it. "
        "A solid line is the mean of the runs, once all of them fit the limits. A dotted one is the best."
    )
    traces = []
    for index, (trial, _) in enumerate(sizing.trials):
        style: dict[str, Any] = {"legendgroup": trial.title, "shape": "hv"}
        best = np.fmin.reduce(trial.curves)
        traces.append(line(trial.tried, trial.curves.mean(0), trial.title, colour(index), **style))
        traces.append(
            line(
                trial.tried, best, trial.title, colour(index), dash="dot", width=1, showlegend=False, **style
            )
        )
    longest = max(trial.tried[-1] for trial, _ in sizing.trials)
    traces.append(line([0, longest], [sizing.exact.annual_cost] * 2, "exact", INK, dash="dash", width=1))
    page.plot(traces, "annual cost", "designs tried in a run")


def _plot_draws(page: Page, sizing: Sizing) -> None:
    counts, edges = np.histogram(100 * sizing.draws[:, 1], 20)
    page.plot(
        [bars((edges[1:] + edges[:-1]) / 2, counts, "years")],
        "years",
        "LPSP, %",
        height=260,
        showlegend=False,
    )


def _plot_seasons(page: Page, design: Design, assets: Assets, firsts: np.ndarray) -> None:
    days, traces = design.study.inputs.timeline.times[firsts], []
    for name, spec in stationary_storage(assets, design.study.inputs, PlantState()).items():
        if capacity := spec.capacity_kwh:
            share, shade = 100 * design.table[f"{name}.kwh"].to_numpy() / capacity, asset_colour(assets, name)
            low, high = (extreme.reduceat(share, firsts) for extreme in (np.minimum, np.maximum))
            traces += band(days, low, high, name, shade, 0.4)
            traces.append(line(days, high, name, shade, width=1, legendgroup=name, showlegend=False))
    if traces:
        page.section("State of charge, day by day", "From each day's lowest state of charge to its highest.")
        page.plot(traces, "% full", yaxis={"range": [-2, 102]}, height=280)


def _plot_operation(page: Page, design: Design) -> None:
    """The stores over the whole span, and everything in its hardest week."""
    assets, timeline, table = design.study.built(design.counts), design.study.inputs.timeline, design.table
    firsts = np.unique(timeline.days, return_index=True)[1]
    shown = slice(0, len(timeline))
    if len(firsts) > _SHOWN_DAYS:
        spare = sum(table[f"{n}.available_kw"] for n, asset in assets.items() if asset.renewable) - sum(
            table[f"{n}.kw"] for n, asset in assets.items() if asset.is_load
        )
        by_day = np.add.reduceat(np.asarray(spare) * timeline.hours, firsts)
        worst = int(np.convolve(by_day, np.ones(_SHOWN_DAYS), "valid").argmin())
        shown = slice(firsts[worst], np.append(firsts, len(timeline))[worst + _SHOWN_DAYS])
        _plot_seasons(page, design, assets, firsts)
        page.section(
            "The hardest week",
            f"The plots below show the week from {timeline.days[shown.start]}, "
            "in which wind and sun fall furthest short of the load.",
        )
    table, edges = table.iloc[shown], timeline.edges[shown.start : shown.stop + 1]
    plot_dispatch(page, assets, table, edges)
    plot_state_of_charge(page, assets, table, table[[]], edges)


def size_report(site: Site, sizing: Sizing, warnings: list[str]) -> str:
    """The whole report."""
    inputs = sizing.design.study.inputs
    days = np.unique(inputs.timeline.days)
    span = "one day that repeats" if len(days) == 1 else f"the {len(days)} days from {days[0]}"
    worse = f", with every load and resource {inputs.uncertainty:.0%} worse" if inputs.uncertainty else ""
    page = Page(f"{site.name}: what to build", f"The design was simulated over {span}{worse}, and checked.")
    page.figures(headline(site, sizing))
    page.warnings(warnings)
    plots = {
        "What to build": _plot_costs,
        "Cost against emissions": _plot_front,
        "Heuristics": _plot_convergence,
        "Monte Carlo": _plot_draws,
    }
    for title, table in tables(sizing).items():
        page.section(title)
        page.table(*table)
        if title in plots:
            plots[title](page, sizing)
    _plot_operation(page, sizing.design)
    return page.html(site.credits)

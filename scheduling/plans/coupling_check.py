"""The independent check of the constraints that couple assets: green hydrogen, and parts of a step."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scheduling.assets.base import is_electric
from scheduling.formulation.audit import Audit
from scheduling.formulation.descriptions import Port


def check_green_power(audits: Mapping[str, Audit]) -> None:
    """Check that green electrolysers take no more than the renewable surplus at their bus."""
    ports = [(audit, port) for audit in audits.values() for port in audit.ports if is_electric(port.bus)]
    green = [(audit, port.bus) for audit, port in ports if port.role == "green"]
    if not green:
        return
    made = sum(p.kw.clip(0) if p.role == "renewable" else np.clip(-a.load_kw, 0, None) for a, p in ports)
    claimed = sum(audit.green_kw for audit, _ in green if audit.green_kw is not None)
    green[0][0].at_most("takes more than the renewable output", claimed, made)
    for first, root in {bus: (audit, bus) for audit, bus in reversed(green)}.values():
        for_credit = any(audit.keeps_green_credit for audit, bus in green if bus == root)
        net: dict[str, Any] = {port.bus: 0 * first.hours for _, port in ports}
        for audit, port in ports:
            if port.role == "renewable":
                net[port.bus] += port.kw if for_credit else audit.renewable_kw
            elif port.role == "load":
                net[port.bus] -= audit.load_kw + audit.shifted_in_kw
            elif port.role in ("firm", "draw"):
                net[port.bus] += port.kw
            elif port.role == "green" and port.bus != root:
                net[port.bus] -= audit.green_kw
        passages = [audit.passage for audit in audits.values() if audit.passage]
        claimed = sum(audit.green_kw for audit, bus in green if bus == root and audit.green_kw is not None)
        first.at_most("takes more than the green surplus", claimed, _net_at(root, net, passages).clip(0))


def _net_at(root: str, net: dict[str, Any], passages: list[tuple[tuple[str, str], float, float]]) -> Any:
    """Return the net supply at `root`, after passing each other bus's net through its converters."""
    order, nearer = [root], {}
    for bus in order:
        for ends, _, _ in passages:
            if bus in ends and (other := ends[ends[0] == bus]) not in order:
                order.append(other)
                nearer[other] = bus
    for bus in order[:0:-1]:
        joining = [(kw, share) for ends, kw, share in passages if set(ends) == {bus, nearer[bus]}]
        most_kw, efficiency = sum(kw for kw, _ in joining), min(share for _, share in joining)
        net[nearer[bus]] += (net[bus] * efficiency).clip(0, most_kw) + net[bus].clip(-most_kw, 0) / efficiency
    return net[root]


def check_parts_of_steps(audits: Mapping[str, Audit], plant: Audit, is_sizing: bool) -> None:
    """Check that each bus, and all buses together, can balance in every part of a step.

    In sizing, a load of fixed power is checked only against the installed capacity.
    """
    ports = [(audit, port) for audit in audits.values() for port in audit.ports if is_electric(port.bus)]
    groups = [[each for each in ports if each[1].bus == bus] for bus in {port.bus: 0 for _, port in ports}]
    groups += [[each for each in ports if each[1].role != "converter"]] if len(groups) > 1 else []
    for group in groups:
        deficit_kw = _deficit_in_parts([port for _, port in group], plant.timeline.elapsed_minutes)
        plant.at_most("needs more in a part of a step than the limits then allow", deficit_kw, 0)
        for audit, own in group:
            if audit.fixed_power_kw and not is_sizing:
                others = [port for owner, port in group if owner is not audit]
                most_kw = _supply_over(others, -own.kw / audit.fixed_power_kw, plant.timeline.elapsed_minutes)
                audit.at_most("cannot be given its power_kw for the time that it runs", -own.kw, most_kw)


def _deficit_in_parts(ports: list[Port], edges: np.ndarray) -> np.ndarray:
    """Return the largest deficit in any part of each step, as a mean over the step, kW."""
    steps = len(edges) - 1
    deficit_kw = np.zeros(steps)
    by_minute = [kw for port in ports for kw in (port.low, port.high) if np.size(kw) > steps]
    turns = np.setdiff1d(
        [minute + 1 for kw in by_minute for minute in np.flatnonzero(kw[1:] != kw[:-1])], edges
    )
    for step in np.unique(np.searchsorted(edges, turns) - 1):
        first, stop = edges[step : step + 2]
        lows, highs = (
            np.array(
                [
                    kw[first:stop]
                    if np.size(kw) > steps
                    else np.full(stop - first, np.broadcast_to(kw, steps)[step])
                    for kw in side
                ]
            )
            / (stop - first)
            for side in zip(*((port.low, port.high) for port in ports), strict=True)
        )
        means, both = np.array([port.kw[step] for port in ports]), np.vstack([lows, highs])
        for minute in (0, *(turns[(turns > first) & (turns < stop)] - first)):
            alike = (both == both[:, [minute]]).all(0)
            for part in (alike, ~alike):
                supplied = np.minimum(highs[:, part].sum(1), means - lows[:, ~part].sum(1)).sum()
                deficit_kw[step] = max(deficit_kw[step], -supplied)
    return deficit_kw


def _supply_over(ports: list[Port], share: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the most that the ports can supply in a share of each step, as a mean over the step."""
    is_part, total = (share > 1e-9) & (share < 1 - 1e-9), np.zeros(len(share))
    share = np.where(is_part, share, 0.5)
    for port in ports:
        low, high = (
            reduce.reduceat(kw, edges[:-1]) if np.size(kw) > len(share) else kw
            for reduce, kw in ((np.minimum, port.low), (np.maximum, port.high))
        )
        total += np.minimum(share * high, port.kw - (1 - share) * low)
    return np.where(is_part, total, np.inf)

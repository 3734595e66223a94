"""Holds the balance in each part of a step in real time, where a limit or a draw changes inside it."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf

import numpy as np

from scheduling.assets.base import is_electric
from scheduling.formulation.descriptions import Port
from scheduling.formulation.offers import TINY_KW, Offer, OfferCurve
from scheduling.formulation.runtime import Runtime
from scheduling.formulation.step_parts import bus_groups, most_and_least, parts

_LACKING_KW = 1e-5


class StepParts:
    """For one trial. Where a part lacks power, sources that made up for it in the rest are cut back."""

    def __init__(self, runtimes: Sequence[Runtime], offers: Mapping[str, Offer]) -> None:
        self._runtimes, self._offers = runtimes, offers
        self._held: dict[OfferCurve, tuple[float, float]] = {}
        self._lacked_kw, self._boost = inf, 1

    def _runs_in_part(self, runtime: Runtime) -> bool:
        power_kw = runtime.fixed_power_kw
        return bool(power_kw) and TINY_KW < -self._offers[runtime.name].curve.kw < power_kw - TINY_KW

    def _ports(self) -> list[tuple[Runtime, Port, OfferCurve | None]]:
        return [
            (runtime, port, offer.curves[place] if place < len(offer.curves) else None)
            for runtime in self._runtimes
            for offer in [self._offers[runtime.name]]
            for place, port in enumerate(runtime.ports(offer))
            if is_electric(port.bus)
        ]

    def _shortages(self) -> Iterator[tuple[float, list[tuple[Port, OfferCurve | None, float]]]]:
        """For each part, the kW that it lacks, and each port with what it supplies only in the rest."""
        found = self._ports()
        for places in bus_groups([port for _, port, _ in found]):
            group = [found[place] for place in places]
            cases = [
                [most_and_least(port, part) for _, port, _ in group]
                for part in parts([p for _, p, _ in group])
            ]
            for runtime, own, _ in group:
                if self._runs_in_part(runtime):
                    share = -own.kw / runtime.fixed_power_kw
                    cases.append(
                        [
                            (0, 0) if p is own else (share * np.max(p.high), (1 - share) * np.min(p.low))
                            for _, p, _ in group
                        ]
                    )
            for case in cases:
                supplies = [
                    (p, curve, most, p.kw - least)
                    for (_, p, curve), (most, least) in zip(group, case, strict=True)
                ]
                if (lacking_kw := -sum(min(most, left) for _, _, most, left in supplies)) > _LACKING_KW:
                    yield lacking_kw, [(port, curve, left - most) for port, curve, most, left in supplies]

    def cut_back(self, is_last: bool) -> tuple[bool, float]:
        """Whether anything had to be turned down, and the kW by which it could not be."""
        if not any(each.step in each.split_steps or self._runs_in_part(each) for each in self._runtimes):
            return False, 0.0
        if (shortage := next(self._shortages(), None)) is None:
            return False, 0.0
        lacking_kw, ports = shortage
        # What was turned down may only have left a flexible draw with less.
        self._boost *= 2 if lacking_kw > self._lacked_kw - TINY_KW else 1
        self._lacked_kw = lacking_kw
        for port, curve, _ in ports if not is_last else ():
            if curve and port.role == "grid" and port.kw < -_LACKING_KW and np.ndim(port.low):
                return self._hold(curve, min(port.kw + lacking_kw * self._boost, 0), inf)
        sources = [
            c for _, c, elsewhere in ports if c and elsewhere > TINY_KW and c.bid()[1] and c.kw > TINY_KW
        ]
        if sources and not is_last:
            for curve in sources:  # or another of them would take over
                self._hold(curve, -inf, curve.kw)
            dearest = max(sources, key=lambda curve: curve.bid()[0])
            return self._hold(dearest, -inf, max(dearest.kw - lacking_kw * self._boost, 0))
        is_cut, refused_kw = self._hold_steady()
        return is_cut, refused_kw if is_cut else lacking_kw

    def _hold(self, curve: OfferCurve, low: float, high: float) -> tuple[bool, float]:
        self._held.setdefault(curve, curve.held)
        curve.hold(low, high)
        return True, 0.0

    def _hold_steady(self) -> tuple[bool, float]:
        """The last resort: each keeps to what it could do all through the step."""
        is_cut, refused_kw = bool(self._held), 0.0
        for released, limits in self._held.items():
            released.held = limits
        self._held = {}
        for runtime, port, curve in self._ports():
            if curve and (runtime.step in runtime.split_steps or self._runs_in_part(runtime)):
                was, offset = curve.held, curve.kw - port.kw
                low, high = (0, 0) if runtime.fixed_power_kw else (np.max(port.low), np.min(port.high))
                refused_kw += curve.hold(low + offset, high + offset)
                is_cut |= curve.held != was
        return is_cut, refused_kw

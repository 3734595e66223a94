"""Balances one step by trading: the cheapest kW on offer goes to whoever values it most, until none gains."""

from collections.abc import Sequence
from math import inf

from scheduling.assets.base import HEAT, carrier, is_electric
from scheduling.formulation.offers import TINY_KW, Branch, OfferCurve

_TRADES_PER_CURVE = 20
_MOST_HOPS = 5


Route = tuple[tuple[int, bool], ...]  # each branch's place, and whether its flow rises or is turned down


def find_routes(branches: Sequence[Branch]) -> dict[tuple[str, str], list[Route]]:
    """Every way from one bus to another. It passes a bus that is not electric only to or from its like."""
    hops = [(p.sink, p.source, (i, False)) for i, p in enumerate(branches)]
    hops += [(p.source, p.sink, (i, True)) for i, p in enumerate(branches)]
    routes: dict[tuple[str, str], list[Route]] = {}

    def extend(buses: tuple[str, ...], route: Route) -> None:
        for source, sink, hop in hops:
            if source != buses[-1] or sink in buses:
                continue
            if not route or is_electric(source) or carrier(source) in (carrier(sink), carrier(buses[-2])):
                routes.setdefault((buses[0], sink), []).append((*route, hop))
                if len(buses) < _MOST_HOPS:
                    extend((*buses, sink), (*route, hop))

    for bus in dict.fromkeys(source for source, _, _ in hops):
        extend((bus,), ())
    return routes


class MeritOrder:
    """Offer curves and branches as first set. `clear` moves them until each bus balances at least cost."""

    def __init__(
        self,
        curves: Sequence[OfferCurve],
        branches: Sequence[Branch],
        routes: dict[tuple[str, str], list[Route]],
        urgency: float,
    ) -> None:
        self.curves, self.branches, self.routes = list(curves), branches, routes
        self.urgency, surplus = urgency, self.surplus_kw()
        self.vents = {
            bus: OfferCurve(bus, -inf, 0, [(0, 0.0)], -kw)
            for bus, kw in surplus.items()
            if carrier(bus) == HEAT
        }
        self._warming = [curve for curve in curves if curve.by_product_kw or curve.heat_ratio]
        self._limit_vents()
        self.curves += self.vents.values()

    def _limit_vents(self) -> None:
        """Only heat that is a by-product may be vented."""
        for bus, vent in self.vents.items():
            most_kw = sum(
                c.by_product_kw * (c.bus == bus) + c.kw * c.heat_ratio * (c.heat_bus == bus)
                for c in self._warming
            )
            vent.held, vent.kw = (-most_kw, 0), max(vent.kw, -most_kw)

    def surplus_kw(self) -> dict[str, float]:
        """What each bus is given beyond what it takes."""
        flows = [(d.bus, d.kw) for d in self.curves] + [
            (d.heat_bus, d.kw * d.heat_ratio) for d in self.curves if d.heat_ratio
        ]
        flows += [flow for p in self.branches for flow in ((p.source, -p.kw), (p.sink, p.given_kw))]
        surplus: dict[str, float] = {}
        for bus, kw in flows:
            surplus[bus] = surplus.get(bus, 0.0) + kw
        return surplus

    def clear(self) -> float:
        """Trades until nobody gains. Returns the kW that could not be balanced."""
        for _ in range(2):
            if any(not self._trade() for _ in range(_TRADES_PER_CURVE * len(self.curves))):
                break
            # A CHP's heat upsets the heat bus, and a heat pump then the electric one, perhaps without end.
            for curve in self.curves:
                if curve.heat_ratio:
                    curve.edges, curve.prices = [curve.kw], []
        return sum(map(abs, self.surplus_kw().values()))

    def _trade(self) -> bool:
        """Makes the best trade there is. A bus out of balance trades that away at any price."""
        offers: dict[str, tuple[float, float, OfferCurve | None]] = {}
        bids: dict[str, tuple[float, float, OfferCurve | None]] = {}
        for bus, kw in self.surplus_kw().items():
            offers[bus] = (-self.urgency, kw, None) if kw > TINY_KW else (inf, 0, None)
            bids[bus] = (self.urgency, -kw, None) if kw < -TINY_KW else (-inf, 0, None)
        for curve in self.curves:
            if (offer := curve.offer())[0] < offers[curve.bus][0]:
                offers[curve.bus] = (*offer, curve)
            if (bid := curve.bid())[0] > bids[curve.bus][0]:
                bids[curve.bus] = (*bid, curve)
        best: tuple[float, float, float, Route, OfferCurve | None, OfferCurve | None] = (
            0,
            0,
            0,
            (),
            None,
            None,
        )
        hops = {
            (index, rises): hop
            for index, branch in enumerate(self.branches)
            for rises in (False, True)
            if (hop := _hop(branch, rises))[1] > TINY_KW
        }
        for source, (cost, can_give, seller) in offers.items():
            for sink, (worth, can_take, buyer) in bids.items() if can_give else ():
                routes = [()] if source == sink else self.routes.get((source, sink), ())
                for route in routes if can_take else ():
                    gain, room = 1.0, inf
                    for each in route:
                        if each not in hops:
                            break
                        hop_gain, free = hops[each]
                        gain, room = gain * hop_gain, min(room, free / gain)
                    else:
                        profit, kw = worth * gain - cost, min(can_give, room, can_take / gain)
                        if profit > max(best[0], 1e-9 * abs(cost)) and 0 < kw < inf and room > TINY_KW:
                            best = (profit, kw, gain, route, seller, buyer)
        profit, kw, gain, route, seller, buyer = best
        if seller:
            seller.kw += kw
        if buyer:
            buyer.kw -= kw * gain
        for index, rises in route:
            branch = self.branches[index]
            gain = (branch.rise() if rises else branch.fall())[0]
            branch.kw += kw if rises else -kw / gain
            kw = kw * gain if rises else kw / gain
        self._limit_vents()
        return profit > 0


def _hop(branch: Branch, rises: bool) -> tuple[float, float]:
    """What arrives for each kW sent through a branch, or back by turning it down, and the most to send."""
    gain, kw = branch.rise() if rises else branch.fall()
    return (gain, kw) if rises else (1 / gain, kw * gain)

"""Holds green electrolysers, in real time, to the wind and PV power that is left for them."""

from collections.abc import Mapping, Sequence
from math import inf

from scheduling.assets.base import is_electric
from scheduling.formulation.offers import Offer
from scheduling.formulation.runtime import Policy, Runtime
from scheduling.plans.plant import Assets, converter_tree

_OVER_KW = 1e-5
Offers = Mapping[str, Offer]


class GreenRule:
    """Each method takes the offers of one trial. Those that keep no credit are served first."""

    def __init__(self, assets: Assets, runtimes: Sequence[Runtime]) -> None:
        self._runtimes = runtimes
        green = (runtime for runtime in runtimes if runtime.asset.takes_green_only)
        self.green = sorted(green, key=lambda runtime: runtime.asset.keeps_green_credit)
        self._trees = {each.bus: converter_tree(assets, each.bus)[::-1] for each in self.green}
        self._crediting = {each.bus for each in self.green if each.asset.keeps_green_credit}

    def _net_kw(
        self, policy: Policy, offers: Offers, root: str, claims: Mapping[Runtime, float] | None
    ) -> float:
        """What is left at a bus beside the `claims`. With none, the most that could be left."""
        net, made_kw = dict[str, float](), 0.0
        for runtime in self._runtimes:
            for port in runtime.ports(offers[runtime.name]):
                kw = 0.0
                if port.role == "renewable":
                    kw = (
                        port.kw
                        if claims is not None and root in self._crediting
                        else runtime.now["available"]
                    )
                    made_kw += max(port.kw, 0) * is_electric(port.bus)
                elif port.role == "load":
                    kw = -runtime.now["demand"] - policy.planned(runtime, "shifted_in_kw")
                    made_kw += max(-runtime.now["demand"], 0) * is_electric(port.bus)
                elif port.role in ("firm", "draw") and claims is not None:
                    kw = port.kw
                elif port.role == "green" and claims and port.bus != root:
                    kw = -claims.get(runtime, 0.0)
                net[port.bus] = net.get(port.bus, 0.0) + kw
        for near, far, names in self._trees[root]:
            ways = [offers[name].branches[0] for name in names]
            most_kw, gain = sum(way.most_kw * way.gain for way in ways), min(way.gain for way in ways)
            net[near] += min(net[far] * gain, most_kw) if net[far] > 0 else max(net[far], -most_kw) / gain
        if claims is None:
            return max(net[root], 0)
        here_kw = sum(kw for runtime, kw in claims.items() if runtime.bus == root)
        return min(max(net[root], 0) - here_kw, made_kw - sum(claims.values()))

    def _claims_kw(self, offers: Offers) -> dict[Runtime, float]:
        return {r: max(offers[r.name].branches[0].kw - r.green_credit_kwh / r.hours, 0) for r in self.green}

    def cap(self, policy: Policy, offers: Offers) -> float:
        """Before clearing: caps each at the most that could be left. Returns the least load above that."""
        return sum(
            offers[r.name]
            .branches[0]
            .cap(self._net_kw(policy, offers, r.bus, None) + r.green_credit_kwh / r.hours)
            for r in self.green
        )

    def cut_back(self, policy: Policy, offers: Offers, is_last: bool) -> tuple[bool, float]:
        """After clearing: whether one had to be turned down, and the least load that stood in the way."""
        claims = self._claims_kw(offers)
        for root in self._trees:
            if (over_kw := -self._net_kw(policy, offers, root, claims)) <= _OVER_KW:
                continue
            if not is_last and self._keep_planned(policy, offers, root, over_kw):
                return True, 0.0
            over_kw, is_cut = sum(claims.values()) if is_last else over_kw, False
            for runtime in (each for each in reversed(self.green) if each.bus == root and claims[each]):
                branch = offers[runtime.name].branches[0]
                was_kw = branch.kw
                branch.cap(was_kw - min(over_kw, claims[runtime]))
                over_kw, is_cut = over_kw - (was_kw - branch.kw), is_cut or branch.kw < was_kw
            if is_cut or any(claims[each] for each in self.green if each.bus == root):
                return is_cut, 0.0 if is_cut else over_kw
        return False, 0.0

    def _keep_planned(self, policy: Policy, offers: Offers, root: str, over_kw: float) -> bool:
        """Charging that is neither planned nor needed gives way to the planned hydrogen."""
        here = [runtime for runtime in self.green if runtime.bus == root]
        planned_kw = sum(policy.planned(r, "kw") + policy.planned(r, "compressor_kw") for r in here)
        lost_kw = min(over_kw, over_kw + planned_kw - sum(offers[r.name].branches[0].kw for r in here))
        is_cut = False
        for runtime in (each for each in self._runtimes if each.role == "storage" and is_electric(each.bus)):
            curve = offers[runtime.name].curve
            needed = (low for low, _, price in curve.tiers() if price >= policy.needs.floor / 10)
            kw = min(curve.kw + lost_kw, policy.planned(runtime, "kw"), *needed, 0)
            if kw > curve.kw + _OVER_KW and curve.offer()[1]:
                lost_kw, is_cut = lost_kw - (kw - curve.kw), True
                curve.hold(kw, inf)
        return is_cut

    def credit(self, policy: Policy, offers: Offers) -> None:
        """As the step ends: what is left of the surplus goes to the first on each bus that keeps credit."""
        claims = self._claims_kw(offers)
        for runtime in (each for each in self.green if each.asset.keeps_green_credit):
            claims[runtime] += max(self._net_kw(policy, offers, runtime.bus, claims), 0)
            runtime.claim_green(claims[runtime])

"""An electrolyser or a fuel cell as it runs."""

from math import inf

import numpy as np

from scheduling.assets.link import LinkRuntime
from scheduling.assets.stack.parameters import StackParameters, StackState
from scheduling.core.fields import in_hours
from scheduling.core.inputs import Inputs
from scheduling.core.priority import UNSERVED
from scheduling.core.state import PlantState
from scheduling.formulation.descriptions import Port
from scheduling.formulation.offers import Branch, CurvedBranch, Offer, OfferCurve
from scheduling.formulation.runtime import Policy, Result


class StackRuntime(LinkRuntime):
    """The dispatcher chooses how many units run. The others stand by, and begin long starts, as planned.

    Under a rule, idle units stand by, and a long start begins once there is work for the unit.
    """

    keeps_own_state = True
    asset: StackParameters

    def __init__(self, name: str, asset: StackParameters, inputs: Inputs, start: PlantState) -> None:
        super().__init__(name, asset, inputs)
        self.commits, self._starts_slowly = bool(asset.min_kw), asset.start_time >= self.timeline.step
        self._state, self.stands_by = asset.start_state(name, start), asset.chooses_standby
        self._curve = asset.curve() if asset.min_kw or asset.part_load else None

    def conditions(self, inputs: Inputs) -> dict[str, np.ndarray]:
        prices = {"start_price": inputs.of(self.asset.start_price), "running_price": inputs.of(0)}
        return super().conditions(inputs) | prices

    def begin(self, step: int, now: dict[str, float]) -> None:
        super().begin(step, now)
        self.running = self._state.ready

    def measure(self, state: PlantState) -> bool:
        if is_measured := "ready" in state.asset_states.get(self.name, {}):
            self._state = self.asset.start_state(self.name, state)
            self.running = self._state.ready
        return is_measured

    def remembered(self) -> PlantState:
        return PlantState(asset_states={self.name: self._state.stored()} if self.asset.has_cold_start else {})

    def unit_counts(self, may_trip: bool) -> list[int]:
        return list(range((self._state.ready if self._starts_slowly else self.asset.units) + 1))

    def _idle_units(self, policy: Policy, on: int) -> tuple[int, int]:
        """How many units stand by, and how many start."""
        asset, ready = self.asset, self._state.ready
        if not asset.has_cold_start:
            return asset.units - on, 0
        planned = [policy.planned(self, key) for key in ("on", "standing_by", "starting")]
        kept = round(sum(planned[:2])) if policy.follows_plan else ready
        starts = 0 if self._starts_slowly else max(on - ready, 0)
        if not self._starts_slowly and on == round(planned[0]):  # the plan may warm a unit up for later
            starts = max(starts, min(round(policy.planned(self, "starts")), on, asset.units - ready))
        standing_by = max(min(kept, ready + starts) - on, 0) * asset.chooses_standby
        if not self._starts_slowly:
            return standing_by, starts
        starting = sum(self._state.starting.values())
        if policy.follows_plan:
            wanted = max(round(planned[2]) - starting, round(planned[0]) - ready - starting)
        else:
            work_kw = policy.net_load_kw * (-1 if asset.consumes else 1)
            if asset.consumes and not asset.takes_green_only:
                work_kw = inf
            wanted = int(min(work_kw / asset.min_kw, asset.units)) - ready - starting
        return standing_by, max(min(wanted, asset.units - on - standing_by - starting), 0)

    def _branch(self, producing: float, kw: float) -> Branch:
        """With so many units producing, and set to `kw` on its electric side."""
        asset, share = self.asset, self.asset.compression_share
        if self._curve is None:
            (plain,) = self.branches(kw)
            more = 1 + share * plain.gain
            return Branch(*asset.ends(), plain.gain / more, plain.most_kw * more, plain.kw * more)
        electric, hydrogen = (corners * producing for corners in self._curve)
        taken, given = (electric + share * hydrogen, hydrogen) if asset.consumes else (hydrogen, electric)
        kw = float(np.interp(kw, electric, taken))
        points = slice(None if producing else 1)
        return CurvedBranch(
            *asset.ends(),
            asset.efficiency,
            float(taken[-1]),
            kw,
            inputs_kw=taken[points].tolist(),
            outputs_kw=given[points].tolist(),
        )

    def offer(self, policy: Policy, on: int) -> Offer:
        asset, kw = self.asset, policy.planned(self, "kw")
        if not self.commits:
            return Offer(branches=[self._branch(asset.units, kw)])
        standing_by, starts = self._idle_units(policy, on)
        waiting = starts * (1 if self._starts_slowly else min(in_hours(asset.start_time) / self.hours, 1))
        producing = on if self._starts_slowly else on - waiting
        standby_kw = asset.standby_kw * (standing_by + waiting + sum(self._state.starting.values()))
        standby = OfferCurve(self.bus, -standby_kw, 0, [(0, policy.needs.load)], -standby_kw)
        self._policy = policy
        return Offer([standby], [self._branch(producing, kw)], on)

    def ports(self, offer: Offer) -> list[Port]:
        (branch,) = offer.branches
        most_kw = (
            offer.on * (self.asset.rated_kw or 0) if self.commits else self.asset.total(self.asset.rated_kw)
        )
        own = Port("supply", self.bus, branch.given_kw, high=most_kw)
        if self.asset.consumes:
            role = "green" if self.asset.takes_green_only else self.asset.input_role
            own = Port(role, self.bus, -branch.kw, -inf if self.asset.compression_share else -most_kw)
        return [*(Port("draw", self.bus, curve.kw, -inf) for curve in offer.curves), own]

    def end(self, offer: Offer) -> Result:
        asset, (branch,) = self.asset, offer.branches
        hydrogen_kw = branch.given_kw if asset.consumes else branch.kw
        compressor_kw = hydrogen_kw * asset.compression_share
        kw = branch.kw - compressor_kw if asset.consumes else branch.given_kw
        result = Result({"kw": kw, "hydrogen_kw": hydrogen_kw})
        if self.commits:
            result.columns |= {"on": offer.on} | (
                self._count_starts(offer.on) if asset.has_cold_start else {}
            )
        if asset.compression_share:
            result.columns["compressor_kw"] = compressor_kw
        if asset.standby_kw:
            result.columns["standby_kw"] = -offer.curve.kw
            result.unmet[UNSERVED] = (offer.curve.kw - offer.curve.edges[0]) * self.hours
        return result

    def _count_starts(self, on: int) -> dict[str, float]:
        standing_by, starts = self._idle_units(self._policy, on)
        columns = {"standing_by": float(standing_by)} if self.asset.chooses_standby else {}
        columns["starts"], starting = starts, list(self._state.starting.items())
        if self._starts_slowly:
            starting.append((in_hours(self.asset.start_time), starts))
            columns["starting"] = sum(count for _, count in starting)
        self._state = StackState.after(on + standing_by, [(left - self.hours, n) for left, n in starting])
        return columns

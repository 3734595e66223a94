"""Morrow's cash flow beside NREL-PySAM's Cashloan, on seeded random projects with tax, a grant and a loan.

python -m benchmarks.cash_flow [--projects 20]

Each project is a PV plant whose whole output offsets a load. Morrow sizes it from its site-file keys, so the
comparison covers the simulated later years too. It fails if any figure differs by more than a millionth.
"""

import argparse
from dataclasses import dataclass
from datetime import timedelta
from importlib.util import find_spec

import numpy as np
import pandas as pd

from benchmarks.usage import print_header
from scheduling.assets import parse_asset
from scheduling.core.inputs import Inputs
from scheduling.core.timeline import Timeline
from scheduling.finance.cash_flow import difference, net
from scheduling.sizing.design import Design
from scheduling.sizing.settings import SizingSettings
from scheduling.sizing.sizer import size
from scheduling.sizing.study import Study


@dataclass(frozen=True)
class Project:
    """Rates are nominal shares a year."""

    years: int
    kwh: float
    buy_price: float
    price: float
    upkeep: float
    fade: float
    grant_share: float
    discount_rate: float
    inflation: float
    energy_escalation: float
    upkeep_escalation: float
    tax_rate: float
    depreciation_years: int
    loan_share: float
    loan_rate: float
    loan_years: int

    @classmethod
    def drawn(cls, seed: int) -> "Project":
        """A project of 10 to 30 years, which may or may not pay."""
        random = np.random.default_rng(seed)
        between, years = random.uniform, int(random.integers(10, 31))
        kwh = between(1e4, 1e6)
        return cls(
            *(years, kwh, between(0.08, 0.3), kwh * between(0.6, 1.6), kwh * between(0, 0.02)),
            *(between(0, 0.01), between(0, 0.4), between(0.05, 0.12), between(0, 0.04)),
            *(between(0, 0.05), between(0, 0.05), between(0.1, 0.4), int(random.integers(3, years + 1))),
            *(between(0.1, 0.8), between(0.02, 0.09), int(random.integers(3, years + 1))),
        )


Figures = tuple[np.ndarray, float, float]  # the yearly flows, the NPV, and the discounted payback or NaN


def by_morrow(project: Project) -> Figures:
    """Through the whole of sizing, on one day that repeats."""
    invest = {"max_units": 1, "price": project.price, "life_years": project.years, "upkeep": project.upkeep}
    invest |= {"fade_per_year": project.fade, "grant_share": project.grant_share}
    assets = {
        "works": {"type": "load", "power_kw": 200},
        "roof": {"type": "pv", "power_kw": project.kwh / 8760, "invest": invest},
        "grid": {"type": "grid", "buy_price": project.buy_price},
    }
    keys = ("energy_escalation", "upkeep_escalation", "tax_rate", "depreciation_years")
    finance = {key: getattr(project, key) for key in keys}
    finance["loan"] = {"share": project.loan_share, "rate": project.loan_rate, "years": project.loan_years}
    settings = {
        "interest_rate": project.discount_rate,
        "inflation_rate": project.inflation,
        "finance": finance,
    }
    settings |= {"project_years": project.years, "sensitivity": False}
    day = pd.date_range("2025-01-01", periods=2, tz="UTC")
    timeline = Timeline.between(day[0], day[1], timedelta(hours=6), "UTC")

    def design(units: int) -> Design:
        invest.update(min_units=units, max_units=units)
        plant = {name: parse_asset(keys) for name, keys in assets.items()}
        return size(Study(plant, Inputs(timeline), SizingSettings.model_validate(settings))).design

    built, baseline = design(1), design(0)
    returns = built.returns(baseline)
    return (
        net(difference(built.cash_flow, baseline.cash_flow)),
        returns.npv,
        returns.discounted_payback_years or np.nan,
    )


def by_sam(project: Project) -> Figures:
    """A commercial owner with one income tax. SAM takes percentages, and escalation on top of inflation."""
    from PySAM import Cashloan, Utilityrate5

    bills = Utilityrate5.default("PVWattsCommercial")
    model = Cashloan.from_existing(bills, "PVWattsCommercial")
    one_period = np.ones((12, 24), int).tolist()
    tariff = {
        "load": [200] * 8760,
        "load_escalation": [0],
        "rate_escalation": [100 * (project.energy_escalation - project.inflation)],
        "ur_ec_tou_mat": [[1, 1, 1e38, 0, project.buy_price, 0]],
        "ur_ec_sched_weekday": one_period,
        "ur_ec_sched_weekend": one_period,
        "ur_dc_enable": 0,
        "ur_monthly_fixed_charge": 0,
    }
    inputs = {
        "analysis_period": project.years,
        "total_installed_cost": project.price,
        "gen": [project.kwh / 8760] * 8760,
        "degradation": [100 * project.fade],
        "system_capacity": 1,
        "system_use_lifetime_output": 0,
        "inflation_rate": 100 * project.inflation,
        "real_discount_rate": 100 * ((1 + project.discount_rate) / (1 + project.inflation) - 1),
        "om_fixed": [project.upkeep],
        "om_fixed_escal": 100 * (project.upkeep_escalation - project.inflation),
        "federal_tax_rate": [100 * project.tax_rate],
        "depr_fed_type": 2,
        "depr_fed_sl_years": project.depreciation_years,
        "debt_fraction": 100 * project.loan_share,
        "loan_rate": 100 * project.loan_rate,
        "loan_term": project.loan_years,
        "ibi_fed_amount": project.grant_share * project.price,
        "ibi_fed_amount_deprbas_fed": 1,
    }
    unused = ("insurance_rate", "property_tax_rate", "salvage_percentage", "ibi_fed_amount_tax_fed")
    inputs |= dict.fromkeys(unused, 0) | {
        key: [0] for key in ("state_tax_rate", "om_capacity", "itc_fed_percent")
    }
    for module, values in ((bills, tariff), (model, inputs)):
        for key, value in values.items():
            module.value(key, value)
    bills.execute()
    model.execute()
    return np.array(model.Outputs.cf_after_tax_cash_flow), model.Outputs.npv, model.Outputs.discounted_payback


def main() -> None:
    """Prints the largest difference of each figure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--projects", type=int, default=20)
    count = parser.parse_args().projects
    if not find_spec("PySAM"):
        print("PySAM is skipped. Install the benchmark extra.")
        return
    differences, unpaid = [], 0
    for project in map(Project.drawn, range(count)):
        (flows, npv, payback), (their_flows, their_npv, their_payback) = by_morrow(project), by_sam(project)
        assert np.isnan(payback) == np.isnan(their_payback), f"only one tool has a payback for {project}"
        unpaid += bool(np.isnan(payback))
        money = np.array([np.abs(flows - their_flows).max(), abs(npv - their_npv)]) / project.price
        differences.append([*money, np.nan_to_num(abs(payback - their_payback))])
    largest = np.max(differences, axis=0)
    print_header(
        "Projects", "Never repaid", "A year's flow / price", "NPV / price", "Discounted payback, years"
    )
    print(f"| {count} | {unpaid} | {' | '.join(f'{value:.1e}' for value in largest)} |")
    assert largest.max() < 1e-6, "the two cash flows differ"


if __name__ == "__main__":
    main()

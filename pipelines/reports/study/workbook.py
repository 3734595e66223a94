"""The study as a workbook. Its cash flow is made of formulas on the assumptions, so a client can change them.

Each formula restates `scheduling.finance.cash_flow`, and is stored with Morrow's own result for viewers
that do not calculate. The running costs are values, since they come from simulating the design.
"""

import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter
from xlsxwriter.utility import xl_col_to_name

from pipelines.reports.bill import charge_label
from pipelines.reports.study.assumptions import asset_rows, finance_rows
from pipelines.results.design_year import monthly_bills
from pipelines.results.size import SiteSizing, cash_flow_table
from scheduling.finance.cash_flow import PARTS, before_financing, depreciation, difference
from scheduling.plans.plant import grid_connections
from scheduling.sizing.design import COSTS, Candidate

# The columns of the sheet Equipment, after the asset's name and side. Each is also a name for formulas.
_EQUIPMENT = (
    "side_sign",
    "units",
    "unit_price",
    "fixed_price",
    "unit_upkeep",
    "life",
    "scrap_share",
    "grant_share",
    "depreciation_years",
)
_DERIVED = {
    "purchase": "={side_sign}*({units}*{unit_price}+IF({units}>0,{fixed_price},0))",
    "renewals": "=MAX(ROUNDUP(project_years/{life}-1E-9,0)-1,0)",
}
_FIRST_ROW = 8  # of the years on a sheet of cash flow, counted from 1
# Each column's formula in year 0 and later. {name} is that column's cell, and {name_} the one above it.
_RENEWED = "(INT({0}/life+1E-9)+renewals-ABS(INT({0}/life+1E-9)-renewals))/2"  # the lesser of the two
_WRITTEN_OFF = "({0}/depreciation_years+1-ABS({0}/depreciation_years-1))/2"
_OWED = (
    "=IF({year}>=MIN(loan_years,project_years),0,loan_share*SUMPRODUCT(purchase*(1-grant_share))*IF(loan_rate=0,"
    "1-{year}/loan_years,((1+loan_rate)^loan_years-(1+loan_rate)^{year})/((1+loan_rate)^loan_years-1)))"
)
_NET = "=SUM({investment}:{tax})"
_UNFINANCED = "=({net}-{loan}-(1-tax_rate)*{interest})/(1+discount_rate)^{year}"
_FORMULAS = {
    "net": (_NET, _NET),
    "npv_so_far": ("={net}", "={npv_so_far_}+{net}/(1+discount_rate)^{year}"),
    "investment": ("=-SUM(purchase)", ""),
    "grant": ("=SUMPRODUCT(purchase*grant_share)", ""),
    "energy": ("", "={energy_saved_today}*(1+energy_escalation)^({year}-1)"),
    "fuel": ("", "={fuel_saved_today}*(1+fuel_escalation)^({year}-1)"),
    "operation": ("", "={operation_saved_today}*(1+inflation_rate)^({year}-1)"),
    "upkeep": ("", "=-SUMPRODUCT(side_sign*units*unit_upkeep)*(1+upkeep_escalation)^({year}-1)"),
    "replacement": (
        "",
        "=-SUMPRODUCT(side_sign*units*unit_price*(1-scrap_share)*"
        f"({_RENEWED.format('{year}')}-{_RENEWED.format('{year_}')}))*(1+inflation_rate)^({{year}}-1)",
    ),
    "salvage": (
        "",
        "=IF({year}=project_years,SUMPRODUCT(side_sign*units*unit_price*(1-(1-scrap_share)*"
        "(project_years/life-renewals)))*(1+inflation_rate)^({year}-1),0)",
    ),
    "interest": ("", "=-loan_rate*{loan_owed_}"),
    "loan": ("={loan_owed}", "={loan_owed}-{loan_owed_}"),
    "tax": ("", "=tax_rate*({depreciation}-SUM({energy}:{interest}))"),
    "depreciation": (
        "",
        f"=SUMPRODUCT(purchase*(1-grant_share)*({_WRITTEN_OFF.format('{year}')}-{_WRITTEN_OFF.format('{year_}')}))",
    ),
    "loan_owed": (_OWED, _OWED),
    "npv_so_far_without_loan": (_UNFINANCED, _UNFINANCED + "+{npv_so_far_without_loan_}"),
}
_SAVED = ("energy_saved_today", "fuel_saved_today", "operation_saved_today")
_COLUMNS = ("year", *_FORMULAS, *_SAVED)
assert tuple(_FORMULAS)[2 : 2 + len(PARTS)] == PARTS  # the sums above run over neighbouring columns


def _title(key: str) -> str:
    return key.replace("_", " ").capitalize().replace("Npv", "NPV")


class _Workbook:
    """Text is only ever written as text, so nothing in a site file can become a formula or a link."""

    def __init__(self, file: io.BytesIO) -> None:
        options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
        self.book = xlsxwriter.Workbook(file, options)
        style = self.book.add_format
        self.bold = style({"bold": True})
        self.heading = style({"bold": True, "bottom": 1, "text_wrap": True, "valign": "top"})
        self.money, self.percent, self.tenths = (style({"num_format": f}) for f in ("#,##0", "0.00%", "0.0"))
        self.typed, self.typed_percent = (
            style({"font_color": "#0000ff", "num_format": f}) for f in ("General", "0.00%")
        )

    def sheet(self, name: str, first_width: float) -> Any:
        sheet = self.book.add_worksheet(name)
        sheet.set_column(0, 0, first_width)
        sheet.set_column(1, 30, 13)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        return sheet

    def rows(self, sheet: Any, first: int, rows: Iterable[Sequence[Any]], style: Any = None) -> None:
        for index, row in enumerate(rows, first):
            for column, value in enumerate(row):
                if isinstance(value, str):
                    sheet.write_string(index, column, value, style)
                elif value is not None:
                    sheet.write_number(index, column, float(value), style)

    def table(self, name: str, table: pd.DataFrame, style: Any) -> None:
        sheet = self.sheet(name, 22)
        self.rows(sheet, 0, [[table.index.name or "", *table.columns]], self.heading)
        self.rows(sheet, 1, ([str(label), *row] for label, row in table.iterrows()), style)

    def rates(self, design: Candidate) -> None:
        economics, loan = design.study.economics, design.study.economics.loan
        keys = (
            "discount_rate",
            "inflation_rate",
            "energy_escalation",
            "fuel_escalation",
            "upkeep_escalation",
            "tax_rate",
        )
        rates = {key: getattr(economics, key) for key in keys}
        rates |= {"loan_share": loan.share if loan else 0, "loan_rate": loan.rate if loan else 0}
        rates |= {"loan_years": loan.years if loan else economics.years, "project_years": economics.years}
        sheet = self.sheet("Rates", 22)
        self.rows(sheet, 0, [["Blue cells may be changed. The design and its operation stay as they are."]])
        for row, (key, value) in enumerate(rates.items(), 2):
            sheet.write_string(row, 0, _title(key))
            style = {"loan_years": self.typed, "project_years": None}.get(key, self.typed_percent)
            sheet.write_number(row, 1, value, style)
            self.book.define_name(key, f"=Rates!$B${row + 1}")

    def equipment(self, design: Candidate, baseline: Candidate) -> None:
        sheet, economics = self.sheet("Equipment", 22), design.study.economics
        keys = (*_EQUIPMENT, *_DERIVED)
        letters = {key: xl_col_to_name(index) for index, key in enumerate(keys, 2)}
        self.rows(sheet, 0, [["Equipment", "In the", *map(_title, keys)]], self.heading)
        bought = [("design", 1, *item) for item in design.purchases.items()]
        bought += [("baseline", -1, name, each) for name, each in baseline.purchases.items() if each.units]
        for row, (side, sign, name, each) in enumerate(bought, 1):
            invest = each.invest
            prices = (
                invest.price,
                invest.fixed_price,
                invest.upkeep,
                each.life,
                invest.scrap_share,
                invest.grant_share,
            )
            self.rows(
                sheet,
                row,
                [[None, None, None, None, *prices, economics.depreciation_years or invest.life_years]],
                self.typed,
            )
            self.rows(sheet, row, [[name, side, sign, each.units]])
            cells = {key: f"{letter}{row + 1}" for key, letter in letters.items()}
            values = (sign * each.price, each.replacements(economics.years))
            for (key, formula), value in zip(_DERIVED.items(), values, strict=True):
                sheet.write_formula(cells[key], formula.format(**cells), self.money, value)
        for key, letter in letters.items():
            self.book.define_name(key, f"=Equipment!${letter}$2:${letter}${len(bought) + 1}")

    def cash_flow(self, name: str, notes: Sequence[str], design: Candidate, baseline: Candidate) -> None:
        sheet, economics, values = (
            self.sheet(name, 24),
            design.study.economics,
            cash_flow_table(design, baseline),
        )
        unfinanced = before_financing(difference(design.cash_flow, baseline.cash_flow), economics)
        values["npv_so_far_without_loan"] = np.cumsum(unfinanced * economics.discount_factors)
        values["loan_owed"] = values["loan"].cumsum()
        values["depreciation"] = np.subtract(
            *(depreciation(each.purchases.values(), economics) for each in (design, baseline))
        )
        values[list(_SAVED)] = np.vstack(
            [np.zeros(3), (baseline.totals_by_year - design.totals_by_year)[:, COSTS]]
        )
        letters = {key: xl_col_to_name(index) for index, key in enumerate(_COLUMNS)}
        self.rows(sheet, 0, [[notes[0]]], self.bold)
        self.rows(sheet, 1, [[" ".join(notes[1:])]])
        self.rows(sheet, _FIRST_ROW - 2, [[*map(_title, _COLUMNS)]], self.heading)
        for year, own in values.iterrows():
            row = _FIRST_ROW + year
            cells = {key: f"{letter}{row}" for key, letter in letters.items()}
            cells |= {f"{key}_": f"{letter}{row - 1}" for key, letter in letters.items()}
            sheet.write_number(cells["year"], year)
            for key in _COLUMNS[1:]:
                if formula := _FORMULAS.get(key, ("", ""))[year > 0]:
                    sheet.write_formula(cells[key], formula.format(**cells), self.money, own[key])
                else:
                    sheet.write_number(cells[key], own[key], self.money)
        last = _FIRST_ROW + economics.years
        net, so_far = (
            f"{letters[key]}{_FIRST_ROW}:{letters[key]}{last}" for key in ("net", "npv_so_far_without_loan")
        )
        repaid, returns = f"MATCH(1,INDEX(--({so_far}>=0),0),0)", design.returns(baseline)
        before, after = f"INDEX({so_far},{repaid}-1)", f"INDEX({so_far},{repaid})"
        payback = f'=IFERROR(IF({repaid}=1,0,{repaid}-2-{before}/({after}-{before})),"never")'
        results = (
            ("Net present value", f"={letters['npv_so_far']}{last}", self.money, returns.npv),
            (
                "Internal rate of return",
                f'=IFERROR(IRR({net},{returns.irr or 0.1:.3f}),"none")',
                self.percent,
                returns.irr or "none",
            ),
            ("Discounted payback, years", payback, self.tenths, returns.discounted_payback_years or "never"),
        )
        for row, (label, formula, style, value) in enumerate(results, 2):
            sheet.write_string(row, 0, label, self.bold)
            sheet.write_array_formula(row, 1, row, 1, f"{{{formula}}}", style, value)
        sheet.freeze_panes(_FIRST_ROW - 1, 1)


def study_workbook(result: SiteSizing) -> bytes:
    """The content of study.xlsx. The study must have a baseline."""
    site, sizing, file = result.site, result.sizing, io.BytesIO()
    assert sizing.baseline and sizing.expected
    workbook = _Workbook(file)
    title = f"{site.name}: cash flow against the baseline{f' in {site.currency}' * bool(site.currency)}"
    if sizing.control:
        workbook.cash_flow(
            "Cash flow", [f"{title}, under real control", *site.synthetic_notes], *sizing.expected
        )
    name, notes = (
        "With foresight" if sizing.control else "Cash flow",
        [f"{title}, with perfect foresight", *site.synthetic_notes],
    )
    workbook.cash_flow(name, notes, sizing.design, sizing.baseline)
    workbook.rates(sizing.design)
    workbook.equipment(sizing.design, sizing.baseline)
    for name, design in (
        (("Bill before", sizing.baseline), ("Bill after", sizing.design))
        if grid_connections(site.assets)
        else ()
    ):
        bills = monthly_bills(design).rename(columns=charge_label)
        workbook.table(name, bills.set_axis(bills.index.strftime("%Y-%m").rename("Month")), workbook.money)
    if result.survival is not None:
        workbook.table(
            "Outages", result.survival.rename("Survived").rename_axis("Hours").to_frame(), workbook.percent
        )
    workbook.rows(
        workbook.sheet("Assumptions", 42), 0, [*finance_rows(sizing.design.study), [], *asset_rows(site)]
    )
    workbook.book.close()
    return file.getvalue()

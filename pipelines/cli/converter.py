"""`morrow converter`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from pipelines.cli import options
from pipelines.common.errors import InputError

_ANALYSE, _DESIGN, _LOSSES = "To analyse a circuit", "To design one", "To estimate losses"
_USAGE = "To analyse, give --duty, --load-ohm, --l1 and --l3. To design, give --vout and --power."


def _flag(text: str, panel: str) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, show_default=False)


def _require(needed: dict[str, float | None], foreign: dict[str, float | None]) -> None:
    if mixed := [flag for flag, value in foreign.items() if value is not None]:
        raise InputError(f"{', '.join(mixed)} cannot be given with {', '.join(needed)}. {_USAGE}")
    if missing := [flag for flag, value in needed.items() if value is None]:
        raise InputError(f"Missing {', '.join(missing)}. {_USAGE}")


def converter(
    vin: Annotated[float, typer.Option(help="Input voltage, V.", show_default=False)],
    frequency: Annotated[float, typer.Option(help="Switching frequency, Hz.", show_default=False)],
    duty: Annotated[float | None, _flag("The switches' on-time, between 0 and 1.", _ANALYSE)] = None,
    load_ohm: Annotated[float | None, _flag("The load, ohm.", _ANALYSE)] = None,
    l1: Annotated[float | None, _flag("L1 and L2, H.", _ANALYSE)] = None,
    l3: Annotated[float | None, _flag("L3, H.", _ANALYSE)] = None,
    vout: Annotated[float | None, _flag("Output voltage, V.", _DESIGN)] = None,
    power: Annotated[float | None, _flag("Output power, W.", _DESIGN)] = None,
    current_ripple: Annotated[
        float | None, _flag("Peak to peak, as a share of each inductor's mean. Default: 0.3.", _DESIGN)
    ] = None,
    voltage_ripple: Annotated[
        float | None, _flag("Peak to peak, as a share of each capacitor's voltage. Default: 0.01.", _DESIGN)
    ] = None,
    switch_ohm: Annotated[float, _flag("Each switch's on-resistance, ohm.", _LOSSES)] = 0.0,
    inductor_ohm: Annotated[float, _flag("Each inductor's resistance, ohm.", _LOSSES)] = 0.0,
    capacitor_ohm: Annotated[float, _flag("Each capacitor's series resistance, ohm.", _LOSSES)] = 0.0,
    diode_drop: Annotated[float, _flag("Each diode's forward drop, V.", _LOSSES)] = 0.0,
    netlist: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the circuit for ngspice.")
    ] = None,
    out: options.Out = options.DEFAULT_OUT,
    as_json: options.Json = False,
) -> None:
    """Analyses or designs the high step-up SEPIC converter that joins PV or a battery to a DC bus."""
    from pipelines.common.files import publish, require_writable
    from pipelines.common.terminal import say, show_json, show_table, warn
    from pipelines.reports.converter import converter_report
    from pipelines.workflows.converter import study_converter
    from scheduling.sepic import circuit as sepic
    from scheduling.sepic import design as sepic_design
    from scheduling.sepic import losses as sepic_losses
    from scheduling.sepic import netlist as sepic_netlist

    given = {"--duty": duty, "--load-ohm": load_ohm, "--l1": l1, "--l3": l3}
    if vout is None and power is None:
        _require(given, {"--current-ripple": current_ripple})
        assert duty is not None and load_ohm is not None and l1 is not None and l3 is not None
        circuit = sepic.Circuit(vin, duty, load_ohm, frequency, l1, l3)
    else:
        _require({"--vout": vout, "--power": power}, given)
        assert vout is not None and power is not None
        ripple = sepic_design.CURRENT_RIPPLE if current_ripple is None else current_ripple
        circuit = sepic_design.design_circuit(vin, vout, power, frequency, ripple)
    ripple = sepic_design.VOLTAGE_RIPPLE if voltage_ripple is None else voltage_ripple
    parts = sepic_losses.Parasitics(switch_ohm, inductor_ohm, capacitor_ohm, diode_drop)
    result = study_converter(circuit, sepic_design.design_capacitors(circuit, ripple), parts)

    require_writable(out, "--out")
    if netlist is not None:
        if netlist.is_dir():
            raise InputError(f"--netlist {netlist} is a folder. Name a file, such as converter.cir.")
        require_writable(netlist.parent, "--netlist")
        publish(netlist.parent, {netlist.name: sepic_netlist.netlist(circuit, result.capacitors, parts)})
    publish(out, {"report.html": converter_report(result)})
    warn(*result.warnings)
    if as_json:
        show_json(result.summary())
    else:
        show_table("High step-up SEPIC converter", result.rows())
        say(f"{result.note()}\nReport: {out / 'report.html'}")

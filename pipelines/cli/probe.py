"""`morrow probe`"""

from typing import Annotated

import typer

from pipelines.cli import options


def probe(
    host: Annotated[
        str, typer.Argument(metavar="HOST", help="The inverter's name or address, with any :port.")
    ],
    port: Annotated[int, typer.Option("--port", min=1, max=65535, help="Its Modbus TCP port.")] = 502,
    device_ids: Annotated[
        list[int] | None,
        typer.Option(
            "--device-id", "--unit", min=0, max=255, help="A unit to read. Default: the usual ones."
        ),
    ] = None,
    map_name: Annotated[
        str | None, typer.Option("--map", metavar="NAME", help="sunspec, victron, or a register map's file.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Reads an inverter by Modbus TCP, and drafts the site file's keys for it. It writes nothing."""
    from dataclasses import asdict
    from urllib.parse import urlsplit

    from pipelines.common.errors import InputError
    from pipelines.common.terminal import say, show_json
    from pipelines.site.sources import checked_url
    from pipelines.site.yaml_text import dump
    from pipelines.workflows import probe as workflow

    address = f"[{host}]" if host.count(":") > 1 and "[" not in host and "/" not in host else host
    try:
        url = checked_url(address if "://" in address else f"modbus://{address}", ("modbus",))
    except ValueError:
        raise InputError(
            f"{host} is no address. Give one such as 192.168.1.20 or inverter.local:1502."
        ) from None
    url = url if urlsplit(url).port else f"{url}:{port}"
    devices = workflow.probe(url, device_ids or (), map_name)
    keys = workflow.draft_keys(url, devices)
    if as_json:
        show_json(
            {"devices": list(map(asdict, devices)), "site": keys, "notes": workflow.advice(devices, keys)}
        )
        return
    # All but the keys are comments, so that the output can be saved as the start of a site file.
    for device in devices:
        models = f", SunSpec models {' '.join(map(str, device.models))}" if device.models else ""
        say(f"# Device {device.device_id}: {' '.join(device.name.split())}{models}")
        for name, (value, unit) in device.readings.items():
            say(f"#   {name}: {'no value now' if value is None else f'{value:g} {unit}'}")
        for kind, has_timer in device.controls.items():
            say(f"#   It can command {kind}, {'with a' if has_timer else 'with NO'} revert timer.")
    for note in workflow.advice(devices, keys):
        say(f"# {note}")
    print(dump(keys), end="")

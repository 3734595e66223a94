"""Starts Home Assistant, under its own Python, with only what is configured and with no way off loopback."""

import sys
from pathlib import Path

_ADDRESS_AT = {"socket.bind": 1, "socket.connect": 1, "socket.sendto": 1, "socket.getaddrinfo": 0}


def keep_to_loopback(log):
    """Refuses any other address before it is used, and lists it in the file `log`."""

    def hook(event, arguments):
        if event not in _ADDRESS_AT:
            return
        address = arguments[_ADDRESS_AT[event]]
        if event == "socket.bind" and address == (
            "",
            0,
        ):  # a client takes any port, and its connect is judged
            return
        host = address[0] if isinstance(address, tuple) else address
        if host not in ("127.0.0.1", "::1", "localhost"):
            with log.open("a") as file:
                print(event, host, file=file)
            raise OSError(f"{host} is not loopback")

    sys.addaudithook(hook)


def main(folder):
    keep_to_loopback(Path(folder) / "refused.txt")
    from homeassistant import __main__, bootstrap
    from homeassistant.components.network import util

    # These hold analytics, the cloud and the frontend, and the route lookup names an outside address.
    bootstrap.DEFAULT_INTEGRATIONS.clear()
    bootstrap.DEFAULT_INTEGRATIONS_RECOVERY_MODE.clear()
    bootstrap.CRITICAL_INTEGRATIONS.clear()
    util.async_get_source_ip = lambda target_ip: "127.0.0.1"
    sys.argv[1:] = ["--config", folder, "--skip-pip"]
    return __main__.main()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))

"""A time limit on a whole HTTP exchange.

The `timeout` of requests bounds only the wait for the next byte, so a server that sends its header or its
body a byte at a time could hold a caller for days.
"""

import socket
import threading
from contextlib import suppress
from typing import Any

from requests.adapters import HTTPAdapter


class DeadlineAdapter(HTTPAdapter):
    """A transport for requests that shuts its sockets down after `seconds`, unless it is closed first."""

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self.has_expired = False
        self._sockets: list[socket.socket] = []
        self._timer = threading.Timer(seconds, self._expire)
        self._timer.daemon = True
        self._timer.start()

    def get_connection_with_tls_context(self, *arguments: Any, **keywords: Any) -> Any:
        pool: Any = super().get_connection_with_tls_context(*arguments, **keywords)
        adapter = self

        class Connection(type(pool).ConnectionCls):  # type: ignore[misc]
            def connect(self) -> None:
                super().connect()
                adapter._sockets.append(self.sock)
                if adapter.has_expired:
                    raise TimeoutError

        pool.ConnectionCls = Connection
        return pool

    def _expire(self) -> None:
        self.has_expired = True
        for connection in self._sockets:
            with suppress(OSError, TypeError):  # it is closed already, or is a tunnel inside TLS
                socket.socket.shutdown(
                    connection, socket.SHUT_RDWR
                )  # beneath TLS, which another thread reads

    def close(self) -> None:
        self._timer.cancel()
        super().close()

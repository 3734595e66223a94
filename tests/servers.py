"""Servers that tests start on loopback. The fixtures `mosquitto`, `web` and `home_assistant` give them."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

from websockets.datastructures import Headers
from websockets.frames import Opcode
from websockets.http11 import Request
from websockets.protocol import State
from websockets.server import ServerProtocol


def wait_for(condition, seconds=20):
    """Waits until `condition()` holds."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not come about in time"
        time.sleep(0.01)


class Mosquitto:
    """A real broker. It keeps nothing through a restart."""

    program = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")

    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.folder, self.url, self._process = folder, f"mqtt://127.0.0.1:{self.port}", None

    def start(self, login=None):
        """Anyone may connect, unless `login` gives a user name and a password."""
        lines = [f"listener {self.port} 127.0.0.1", f"user {getpass.getuser()}", "set_tcp_nodelay true"]
        lines.append(f"allow_anonymous {'false' if login else 'true'}")
        if login:
            subprocess.run(["mosquitto_passwd", "-b", "-c", self.folder / "passwords", *login], check=True)
            lines.append(f"password_file {self.folder / 'passwords'}")
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        command = [self.program, "-c", self.folder / "mosquitto.conf"]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_for(self._listens)

    def _listens(self):
        assert self._process.poll() is None, "mosquitto did not start"
        with socket.socket() as line:
            return line.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        self._process.kill()
        self._process.wait()


@dataclass
class Asked:
    path: str
    query: dict
    headers: dict
    posted: object = None


class WebServer:
    """`answer(asked)` gives a body, or (status, body) or (status, body, headers). `asked` lists the requests.

    A body that is not bytes or text is sent as JSON.
    """

    def __init__(self, answer):
        self.answer, self.asked, server = answer, [], self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                with suppress(OSError):  # the client gave up
                    server.handle(self)

            do_POST = do_GET

            def log_message(self, *arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def handle(self, handler):
        parts, posted = (
            urlsplit(handler.path),
            handler.rfile.read(int(handler.headers["Content-Length"] or 0)),
        )
        query = dict(parse_qsl(parts.query, keep_blank_values=True))
        self.asked.append(
            Asked(unquote(parts.path), query, dict(handler.headers), posted and json.loads(posted))
        )
        answer = self.answer(self.asked[-1])
        status, body, headers = (*answer, {})[:3] if isinstance(answer, tuple) else (200, answer, {})
        if not isinstance(body, bytes):
            body = (body if isinstance(body, str) else json.dumps(body)).encode()
        handler.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            handler.send_header(name, str(value))
        handler.end_headers()
        handler.wfile.write(body)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self._server.shutdown()
        self._server.server_close()


class FakeHomeAssistant(WebServer):
    """Speaks both of Home Assistant's interfaces, and says what the test puts in it.

    `rest` maps the start of a path after /api/ to an answer, and `commands` a WebSocket command's type to
    its result; either may be a function of the request. `events` are sent after a subscription.
    """

    token = "header.payload-of-a-test.signature"

    def __init__(self):
        super().__init__(self._rest)
        self.rest, self.commands, self.events, self.commanded = {}, {}, [], []

    def _rest(self, asked):
        if asked.headers.get("Authorization") != f"Bearer {self.token}":
            return 401, "401: Unauthorized"
        for path, answer in self.rest.items():
            if asked.path.startswith(f"/api/{path}"):
                return answer(asked) if callable(answer) else answer
        return 404, {"message": "Entity not found."}

    def _replies(self, message):
        if message["type"] == "auth":
            return [{"type": "auth_ok" if message["access_token"] == self.token else "auth_invalid"}]
        self.commanded.append(message)
        head = {"id": message["id"], "type": "result"}
        if message["type"] not in self.commands:
            return [head | {"success": False, "error": {"code": "unknown_command", "message": "Unknown."}}]
        result = self.commands[message["type"]]
        events = self.events if message["type"].startswith("subscribe") else []
        return [
            head | {"success": True, "result": result(message) if callable(result) else result},
            *({"id": message["id"], "type": "event", "event": event} for event in events),
        ]

    def handle(self, handler):
        if handler.path != "/api/websocket" or not self.commands:
            super().handle(handler)
            return
        accepted = ServerProtocol().accept(Request(handler.path, Headers(handler.headers.items())))
        handler.wfile.write(accepted.serialize())
        protocol, replies = ServerProtocol(state=State.OPEN), [{"type": "auth_required"}]
        while True:
            for reply in replies:
                protocol.send_text(json.dumps(reply).encode())
            handler.wfile.write(b"".join(protocol.data_to_send()))
            if protocol.state is not State.OPEN or not (received := handler.connection.recv(2**16)):
                return
            protocol.receive_data(received)
            texts = [frame.data for frame in protocol.events_received() if frame.opcode is Opcode.TEXT]
            replies = [reply for text in texts for reply in self._replies(json.loads(text))]

"""HTTP with time-outs, bounded retries and a bounded size. A request never goes on to another host."""

import json
import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from time import monotonic, sleep, time
from typing import Any
from urllib.parse import urljoin, urlsplit

import requests
import urllib3

from pipelines.sources.clients.secrets import excerpt, redact_log
from pipelines.sources.errors import RefusedError, SourceError

MOST_BYTES = 64 * 2**20
PAUSES = (0.5, 2.0)  # seconds before each further attempt
LONGEST_WAIT = 45.0  # seconds that one request may spend waiting for a rate limit to lift
_PASSING = (408, 429, 500, 502, 503, 504)
_REDIRECTS, _MOST_REDIRECTS = (301, 302, 303, 307, 308), 3

for _name in ("connectionpool", "connection", "response"):
    logging.getLogger(f"urllib3.{_name}").addFilter(redact_log)


def origin(url: str) -> str:
    """The scheme, host and port of an address: all of it that a message may show.

    >>> origin("https://example.org/api?securityToken=abc")
    'https://example.org'
    """
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}".lower()


@dataclass(frozen=True)
class Reply:
    """A whole reply. `server` is the origin that gave it."""

    server: str
    status: int
    headers: Mapping[str, str]
    body: bytes

    def json(self) -> Any:
        """The body of a reply that succeeded. Any other raises `SourceError`."""
        if self.status >= 300:
            raise self.error()
        try:
            return json.loads(self.body)
        except (ValueError, RecursionError):
            raise SourceError(f"{self.server} sent no JSON, but: {self._words() or 'nothing'}.") from None

    def error(self, retry_after: float | None = None) -> SourceError:
        """The failure that the status stands for, with the service's own reason."""
        message = f"{self.server} answered HTTP {self.status}: {self._words() or 'no reason given'}."
        if self.status in (401, 403):
            return RefusedError(f"{message} Check the token.")
        if 400 <= self.status < 500 and self.status not in _PASSING:
            return RefusedError(f"{message} Check the source's keys.")
        return SourceError(message, retry_after)

    def _words(self) -> str:
        text = self.body[:100_000].decode(errors="replace")
        with suppress(ValueError, TypeError, StopIteration, RecursionError):
            fields = json.loads(text)
            text = next(fields[key] for key in ("reason", "message", "detail") if key in fields)
        return excerpt(text)

    def retry_after(self) -> float | None:
        """The seconds to wait that the Retry-After header asks for, up to a day."""
        text = self.headers.get("Retry-After", "").strip()
        try:
            seconds = int(text) if text.isdecimal() else parsedate_to_datetime(text).timestamp() - time()
        except ValueError:
            return None
        return min(max(seconds, 0), 86400)


class Http:
    """Sends requests. A server that cannot be reached is not tried again by the same instance."""

    def __init__(self) -> None:
        self._unreachable: dict[str, str] = {}

    def request(
        self,
        url: str,
        query: Mapping[str, Any] | None = None,
        *,
        timeout: float,
        bearer: str | None = None,
        post: Any = None,
        retries: int = len(PAUSES),
        rate_limit_pause: float = 0,
    ) -> Reply:
        """GETs `url`, or POSTs `post` to it as JSON.

        `timeout` is the seconds that one attempt may take. A lost connection, a server's error or a rate
        limit is tried again up to `retries` times, and a time-out once; then it raises `SourceError`. Any
        other reply is returned, whatever its status. `rate_limit_pause` is the seconds to wait after an HTTP
        429 that names no time.
        """
        server, waited, pauses = origin(url), 0.0, list(PAUSES[:retries])
        if server in self._unreachable:
            raise SourceError(self._unreachable[server])
        while True:
            asked = None
            try:
                reply = _follow(url, query, timeout, bearer, post)
            except (requests.RequestException, urllib3.exceptions.HTTPError, TimeoutError) as error:
                is_slow = isinstance(error, requests.Timeout | urllib3.exceptions.TimeoutError | TimeoutError)
                pauses = pauses[1:] if is_slow else pauses
                # The library's own message quotes the address, with any token in it.
                what = f"took more than {timeout:g} s" if is_slow else "cannot be reached, or hung up"
                if isinstance(error, requests.exceptions.SSLError):
                    what, pauses = "has a certificate that cannot be verified", []
                failure = SourceError(f"{server} {what}.")
                if not pauses:
                    self._unreachable[server] = str(failure)
            else:
                if reply.status not in _PASSING:
                    return reply
                asked = reply.retry_after()
                if asked is None and reply.status == 429:
                    asked = rate_limit_pause
                failure = reply.error(asked if (asked or 0) > LONGEST_WAIT else None)
            if not pauses or waited + (asked or 0) > LONGEST_WAIT:
                raise failure
            pause = max(pauses.pop(0), asked or 0)
            sleep(pause)
            waited += pause


def _follow(
    url: str, query: Mapping[str, Any] | None, timeout: float, bearer: str | None, post: Any
) -> Reply:
    """One attempt, through redirects that stay on the same server."""
    deadline, server = monotonic() + timeout, origin(url)
    headers = {"User-Agent": "morrow"} | ({"Authorization": f"Bearer {bearer}"} if bearer else {})
    with requests.Session() as session:
        session.trust_env = server.startswith("https")  # a proxy could read a token that is sent in the clear
        session.auth = lambda request: request  # or a line in .netrc would replace the token
        # The session would read a redirect's whole body, of any size, even if it does not follow it.
        session.get_redirect_target = lambda resp: None  # type: ignore[method-assign]
        method = "GET" if post is None else "POST"
        for _ in range(_MOST_REDIRECTS + 1):
            with session.request(
                method, url, query, json=post, headers=headers, timeout=timeout, stream=True
            ) as response:
                if response.status_code not in _REDIRECTS:
                    body = _body(response, server, deadline)
                    return Reply(server, response.status_code, response.headers, body)
                url, query = urljoin(response.url, response.headers.get("Location", "")), None
            if origin(url) != server:
                raise RefusedError(
                    f"{server} redirects to {excerpt(origin(url))}, which is not followed. "
                    "If the service has moved there, set url."
                )
    raise SourceError(f"{server} redirects in a circle.")


def _body(response: requests.Response, server: str, deadline: float) -> bytes:
    body = bytearray()
    while piece := response.raw.read1(2**16, decode_content=True):
        body += piece
        if len(body) > MOST_BYTES:
            raise SourceError(f"{server} sent more than the limit of {MOST_BYTES // 2**20} MB.")
        if monotonic() > deadline:
            raise TimeoutError
    return bytes(body)

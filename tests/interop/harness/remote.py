"""A scripted user agent at an address of its own, which also speaks TLS."""

import ssl
from collections.abc import Mapping
from functools import partial
from http.client import HTTPConnection, HTTPResponse, HTTPSConnection
from http.cookiejar import DefaultCookiePolicy
from pathlib import Path
from urllib.request import AbstractHTTPHandler, Request

from harness.agent import Agent, Page


class RemoteAgent(Agent):
    def __init__(self, address: str, authority: Path, headers: Mapping[str, str]) -> None:
        """The headers go with every request."""
        super().__init__()
        self._headers = headers
        self.cookies.set_policy(DefaultCookiePolicy(secure_protocols=["http", "https"]))
        self._opener.add_handler(FromAddress(address, authority))

    def send(self, request: Request, posted: dict[str, str] | None = None) -> Page:
        for name, value in self._headers.items():
            request.add_header(name, value)
        return super().send(request, posted)


class FromAddress(AbstractHTTPHandler):
    # Ahead of the agent's own handler.
    handler_order = 100

    def __init__(self, address: str, authority: Path) -> None:
        super().__init__()
        self._source = (address, 0)
        self._tls = ssl.create_default_context(cafile=authority)

    def http_open(self, request: Request) -> HTTPResponse:
        return self.do_open(partial(HTTPConnection, source_address=self._source), request)

    def https_open(self, request: Request) -> HTTPResponse:
        connection = partial(HTTPSConnection, source_address=self._source, context=self._tls)
        return self.do_open(connection, request)

    def https_request(self, request: Request) -> Request:
        return self.do_request_(request)

"""The small web site that turns a SAML library into a service provider."""

from abc import abstractmethod
from contextlib import ExitStack
from dataclasses import dataclass
from html import escape
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import parse_qsl, urlencode, urlsplit

from harness.agent import Agent
from peers.base import Identity, Peer, Refusal


@dataclass(frozen=True)
class AuthnRequest:
    """It is sent by POST if it has form fields, and by redirecting to the URL otherwise."""

    id: str
    url: str
    fields: dict[str, str] | None = None


@dataclass(frozen=True)
class Reply:
    status: int
    content: str = ""
    location: str | None = None
    is_xml: bool = False


class Site(Peer):
    """Serves one person: /login asks the IdP, and /acs redirects to the RelayState it is given."""

    request_id: str | None = None
    last_outcome: Identity | Refusal = Refusal("no response has arrived")

    @abstractmethod
    def make_request(self, relay_state: str) -> AuthnRequest: ...

    @abstractmethod
    def consume(self, form: dict[str, str]) -> Identity | Refusal:
        """Has the library judge a response to `request_id`, or an unsolicited one."""

    @property
    def acs_url(self) -> str:
        return f"{self.url}/acs"

    def login_url(self, then: str | None = None) -> str:
        return f"{self.url}/login?{urlencode({'then': then or self.landing_url})}"

    def outcome(self, agent: Agent) -> Identity | Refusal:
        return self.last_outcome

    def start(self, cleanup: ExitStack) -> None:
        server = cleanup.enter_context(ThreadingHTTPServer((self.options.host, 0), handler(self)))
        self.url = f"http://{self.options.host}:{server.server_port}"
        Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        cleanup.callback(server.shutdown)

    def answer(self, path: str, sent: str) -> Reply:
        """`sent` is the query of a GET or the body of a POST, as it arrived."""
        parameters = dict(parse_qsl(sent))
        if path == "/login":
            request = self.make_request(parameters["then"])
            self.request_id = request.id
            if request.fields is None:
                return Reply(303, location=request.url)
            return Reply(200, self_submitting_form(request.url, request.fields))
        if path == "/acs":
            self.last_outcome = self.consume(parameters)
            if isinstance(self.last_outcome, Refusal):
                return Reply(403, escape(self.last_outcome.report))
            return Reply(303, location=parameters.get("RelayState", "/no-relay-state"))
        if path == "/metadata":
            return Reply(200, self.metadata().decode(), is_xml=True)
        return Reply(200, f"<h1>{path}</h1>") if path in ("/welcome", "/signed-out") else Reply(404)


def self_submitting_form(action: str, fields: dict[str, str]) -> str:
    inputs = "".join(
        f'<input type="hidden" name="{name}" value="{escape(value)}">'
        for name, value in fields.items()
    )
    form = f'<form method="post" action="{escape(action)}">{inputs}</form>'
    return f"{form}<script>document.forms[0].submit()</script>"


def handler(site: Site) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.reply(urlsplit(self.path).query)

        def do_POST(self) -> None:
            self.reply(self.rfile.read(int(self.headers["Content-Length"])).decode())

        def reply(self, sent: str) -> None:
            reply = site.answer(urlsplit(self.path).path, sent)
            self.send_response(reply.status)
            self.send_header(
                "Content-Type", f"text/{'xml' if reply.is_xml else 'html'}; charset=utf-8"
            )
            if reply.location:
                self.send_header("Location", reply.location)
            self.end_headers()
            # The empty icon keeps a browser from asking for one and logging a 404.
            start = "" if reply.is_xml else '<!doctype html><link rel=icon href="data:,">'
            self.wfile.write(f"{start}{reply.content}".encode())

        def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
            pass

    return Handler

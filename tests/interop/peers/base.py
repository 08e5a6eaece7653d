"""What the tests ask of every service provider."""

import secrets
from abc import ABC, abstractmethod
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from harness import keys
from harness.agent import Agent
from harness.keys import KeyType
from harness.saml import PERSISTENT, Binding, IdpMetadata

FILES = Path(__file__).parent / "files"


@dataclass(frozen=True)
class Options:
    """How an SP departs from its default settings."""

    signing: KeyType | None = None
    request_binding: Binding = "redirect"
    response_binding: Binding = "post"
    unsolicited: bool = False
    #: Publishes its key for encryption too. It needs `signing`, which gives it the key.
    decrypts: bool = False
    #: Shibboleth only: asks for a LogoutResponse, which by default it does not.
    synchronous_logout: bool = False
    #: Shibboleth only: where it reloads the IdP's metadata from, every second or two.
    idp_metadata_url: str | None = None
    host: str = "127.0.0.1"

    def __str__(self) -> str:
        return f"{self.signing or 'unsigned'}-{self.request_binding}-{self.response_binding}"


@dataclass
class Identity:
    """Who an SP believes has signed in. The order of an attribute's values means nothing."""

    name_id: str
    name_id_format: str
    attributes: dict[str, list[str]]

    def __post_init__(self) -> None:
        self.attributes = {name: sorted(values) for name, values in self.attributes.items()}


@dataclass
class Refusal:
    """An SP's own words on why nobody is signed in."""

    report: str


class Peer(ABC):
    """A web site that signs its users in through the IdP."""

    #: The NameID format that the SP ends up with on its default settings.
    name_id_format: ClassVar[str] = PERSISTENT
    #: What it reports on reading the status AuthnFailed, as a regular expression.
    authn_failed_report: ClassVar[str] = "AuthnFailed"
    #: Line ends that the SP itself turns into line feeds, after it has checked the signature.
    folded_line_ends: ClassVar[tuple[str, ...]] = ()

    url: str

    def __init__(self, idp: IdpMetadata, options: Options, folder: Path) -> None:
        self.idp = idp
        self.options = options
        self.folder = folder
        self.keys = keys.generate(folder, options.signing or "rsa")
        self.entity_id = f"https://sp.example.org/{secrets.token_hex(4)}"

    @property
    def landing_url(self) -> str:
        """Where a sign-in ends, if its RelayState came back."""
        return f"{self.url}/welcome"

    @property
    def signed_out_url(self) -> str:
        return f"{self.url}/signed-out"

    def logout_url(self) -> str:
        """Opening it sends a LogoutRequest."""
        raise NotImplementedError(f"{type(self).__name__} is not set up for logout")

    @abstractmethod
    def start(self, cleanup: ExitStack) -> None:
        """Sets `url` and serves there until `cleanup` closes."""

    @abstractmethod
    def metadata(self) -> bytes:
        """The metadata that the SP itself generates."""

    @abstractmethod
    def login_url(self) -> str:
        """Opening it sends an AuthnRequest."""

    @abstractmethod
    def outcome(self, agent: Agent) -> Identity | Refusal:
        """What the SP made of the response that the agent has just brought it."""

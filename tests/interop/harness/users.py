"""The people who sign in, and what an SP should learn about each."""

import secrets
import uuid
from dataclasses import dataclass, field

CLAIMS = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims"
ROLE_CLAIM = "http://schemas.microsoft.com/ws/2008/06/identity/claims/role"
GROUP_CLAIM = "http://schemas.xmlsoap.org/claims/group"

# Every attribute that a test releases, under a short name for SPs that must be told of each.
ATTRIBUTE_NAMES = {
    "userid": f"{CLAIMS}/nameidentifier",
    "username": f"{CLAIMS}/name",
    "email": f"{CLAIMS}/emailaddress",
    "givenname": f"{CLAIMS}/givenname",
    "surname": f"{CLAIMS}/surname",
    "role": ROLE_CLAIM,
    "group": GROUP_CLAIM,
}


@dataclass(frozen=True)
class User:
    id: str = field(default_factory=lambda: str(uuid.uuid4()))
    username: str = field(default_factory=lambda: f"user-{secrets.token_hex(4)}")
    password: str = field(default_factory=secrets.token_urlsafe)
    roles: list[str] = field(default_factory=lambda: ["editors", "staff"])
    profile: dict[str, str | list[str]] = field(
        default_factory=lambda: {"first_name": "Given", "last_name": "Family"}
    )

    @property
    def email(self) -> str:
        return f"{self.username}@example.org"

    def default_attributes(self) -> dict[str, list[str]]:
        return {
            f"{CLAIMS}/nameidentifier": [self.id],
            f"{CLAIMS}/name": [self.username],
            f"{CLAIMS}/emailaddress": [self.email],
            f"{CLAIMS}/givenname": [str(self.profile["first_name"])],
            f"{CLAIMS}/surname": [str(self.profile["last_name"])],
            ROLE_CLAIM: sorted(self.roles),
        }

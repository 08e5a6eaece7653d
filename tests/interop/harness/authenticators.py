"""What a person proves a second factor with."""

import base64
import hmac
import time

from playwright.sync_api import Page

STEP_SECONDS = 30


class CodeApp:
    """An authenticator app (RFC 6238) that shows each code once."""

    def __init__(self, key: str) -> None:
        letters = "".join(key.split()).upper()
        self._key = base64.b32decode(letters + "=" * (-len(letters) % 8))
        self._last_step = 0

    def next_code(self) -> str:
        """Runs a step ahead rather than wait, which a server allows for as clock drift."""
        self._last_step = max(int(time.time()) // STEP_SECONDS, self._last_step + 1)
        digest = hmac.digest(self._key, self._last_step.to_bytes(8), "sha1")
        start = digest[-1] % 16
        return f"{int.from_bytes(digest[start : start + 4]) % 2**31 % 10**6:06}"


class VirtualAuthenticator:
    """Chromium's own, which says yes to each prompt."""

    def __init__(self, page: Page) -> None:
        self._devtools = page.context.new_cdp_session(page)
        self._devtools.send("WebAuthn.enable")
        options = {
            "protocol": "ctap2",
            "transport": "internal",
            "hasResidentKey": True,
            "hasUserVerification": True,
            "isUserVerified": True,
        }
        self._id = self._devtools.send("WebAuthn.addVirtualAuthenticator", {"options": options})

    def passkey_count(self) -> int:
        return len(self._devtools.send("WebAuthn.getCredentials", self._id)["credentials"])

    def stop_verifying_the_user(self) -> None:
        """Its answers are still signed, but say that no PIN or fingerprint was checked."""
        self._devtools.send("WebAuthn.setResponseOverrideBits", self._id | {"isBadUV": True})

"""Who may use the console, and how often."""

import hmac
import ipaddress
import secrets
import socket
import time
from urllib.parse import urlsplit


class Access:
    """The checks on every request to a server that listens on `host`."""

    def __init__(self, host: str) -> None:
        self.token = secrets.token_urlsafe(24)
        self._host, self.is_local = host, host == "localhost" or _is_loopback(host)
        own = socket.gethostname().lower()
        self._names = {"localhost", *(() if self.is_local else (host.lower(), own, f"{own}.local"))}

    def address(self, port: int) -> str:
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self._host, self._host)
        return f"http://{f'[{host}]' if ':' in host else host}:{port}/?token={self.token}"

    def refusal(self, token: str, host: str, origin: str | None) -> str | None:
        """Why a request with this token and these headers is refused, if it is."""
        if not self._is_ours(host):
            return "The console does not answer to this host name. Use its IP address."
        if origin not in (None, f"http://{host}", f"https://{host}"):
            return "The console takes no requests from other pages."
        if not hmac.compare_digest(token.encode(errors="replace"), self.token.encode()):
            return "The token is missing or old. Open the whole address that the console printed."
        return None

    def _is_ours(self, header: str) -> bool:
        """Any other name could be a stranger's, which was pointed at this machine. The port is
        not checked, since a tunnel may change it."""
        try:
            name = urlsplit(f"//{header}").hostname or ""
            return name in self._names or (
                ipaddress.ip_address(name).is_loopback or not self.is_local
            )
        except ValueError:
            return False


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class RateLimit:
    """Allows `rate` requests a second on average, and two seconds' worth at once."""

    def __init__(self, rate: float) -> None:
        self._rate, self._left, self._asked_at = rate, 2 * rate, time.monotonic()

    def allows(self) -> bool:
        now = time.monotonic()
        self._left = min(self._left + (now - self._asked_at) * self._rate, 2 * self._rate)
        self._asked_at, allowed = now, self._left >= 1
        self._left -= allowed
        return allowed

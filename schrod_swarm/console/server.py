"""The web server. The page asks for each frame, so nothing piles up for a slow browser.

The page is at `/?token=TOKEN`, and all that it loads is under `/TOKEN/`. A cookie could not carry
the token, as browsers show cookies to every other port of a host.
"""

import asyncio
import json
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from tornado import httpserver, netutil, web

from schrod_swarm.console import backdrop
from schrod_swarm.console.access import Access, RateLimit
from schrod_swarm.console.orders import Answer, Order
from schrod_swarm.console.swarm import Swarm
from schrod_swarm.errors import ProblemError, brief
from schrod_swarm.report.scene import Scene

_PAGE = Path(__file__).parent / "page"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_TYPES |= {".svg": "image/svg+xml", ".json": "application/json", ".txt": "text/plain"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'self'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_LIMITS: dict[str, Any] = {"max_body_size": 4096, "max_header_size": 32768}
_LIMITS |= {"body_timeout": 5, "idle_connection_timeout": 30}
_RATES = {"reads": 100, "pictures": 10, "orders": 10}
"""Requests a second, from all browsers together. A stop is never counted."""
_FRAME_LIFE = 0.05
"""Seconds for which one frame serves every browser, and that a request waits for news."""
_ORDER_LIFE = 4.0
"""Seconds from the frame that the operator saw, after which an order may move no robot. It could
have waited in a dead network, and the page has by now said that it failed."""


class Server:
    """Serves from a thread of its own. `submit` is called on that thread, and must not block."""

    def __init__(
        self, swarm: Swarm, submit: Callable[[Order], Future[Answer]], host: str, port: int
    ) -> None:
        self.swarm, self.submit, self.access = swarm, submit, Access(host)
        self.rates = {kind: RateLimit(rate) for kind, rate in _RATES.items()}
        self.painter = ThreadPoolExecutor(1)
        self.files = {p.name: p.read_bytes() for p in _PAGE.iterdir() if p.suffix in _TYPES}
        self.halted_at = -math.inf
        """When a page last gave a stop or a hold."""
        self._frame = "", -math.inf
        try:
            self._sockets = netutil.bind_sockets(port, host)
        except (OSError, UnicodeError) as error:
            raise ProblemError(
                f"the console cannot listen on {brief(host)}, port {port} ({error}); give an "
                "address of this machine and a free port, or port 0 for any"
            ) from None
        self.address = self.access.address(self._sockets[0].getsockname()[1])
        self._closing = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)
        self._thread.start()

    async def _serve(self) -> None:
        routes: list[Any] = [
            ("/", _Page),
            ("/[^/]+/frame", _Frame),
            ("/[^/]+/plan", _Plan),
            ("/[^/]+/(map|field).png", _Picture),
            ("/[^/]+/order", _Order),
            ("/[^/]+/([^/]+)", _File),
        ]
        application = web.Application(
            routes,
            default_handler_class=_Guarded,
            console=self,
            compress_response=not self.access.is_local,
            log_function=lambda _: None,  # each path holds the token
        )
        server = httpserver.HTTPServer(application, **_LIMITS)
        server.add_sockets(self._sockets)
        while not self._closing.is_set():
            await asyncio.sleep(0.1)
        # Requests that are under way are now cancelled, which Tornado takes for an error.
        asyncio.get_running_loop().set_exception_handler(lambda *_: None)
        server.stop()
        await server.close_all_connections()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(1)
        self.painter.shutdown(wait=False, cancel_futures=True)

    def frame(self) -> str:
        if (now := time.monotonic()) > self._frame[1] + _FRAME_LIFE:
            self._frame = json.dumps(self.swarm.frame(now), separators=(",", ":")), now
        return self._frame[0]


class _Guarded(web.RequestHandler):
    """Every request passes here first."""

    @property
    def console(self) -> Server:
        return self.settings["console"]

    @property
    def scene(self) -> Scene:
        if (plan := self.console.swarm.plan) is None:
            raise self.refuse(404, "There is no plan yet.")
        return plan[1]

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        request, headers = self.request, self.request.headers
        token = request.path[1:].partition("/")[0] or self.get_query_argument("token", "")
        if why := self.console.access.refusal(
            token, headers.get("Host", ""), headers.get("Origin")
        ):
            raise self.refuse(403, why)

    def count(self, kind: str) -> None:
        if not self.console.rates[kind].allows():
            raise self.refuse(429, "Too many requests. Wait a moment, or close other pages.")

    def number(self, key: str, default: float = 0.0) -> float:
        try:
            if math.isfinite(number := float(self.get_query_argument(key, str(default)))):
                return number
        except ValueError:
            pass
        raise self.refuse(400, f"{key}: give a number")

    def refuse(self, status: int, why: str) -> web.Finish:
        self.set_status(status)
        self.send(why, ".txt")
        return web.Finish()

    def send(self, content: str | bytes, suffix: str) -> None:
        self.set_header("Content-Type", f"{_TYPES[suffix]}; charset=utf-8")
        self.write(content)

    def compute_etag(self) -> None:
        """Nothing is cached."""


class _Page(_Guarded):
    def get(self) -> None:
        self.count("reads")
        page = self.console.files["index.html"]
        self.send(page.replace(b"TOKEN", self.console.access.token.encode()), ".html")


class _File(_Guarded):
    def get(self, name: str) -> None:
        self.count("reads")
        if name not in self.console.files:
            raise self.refuse(404, "The console has no such file.")
        self.send(self.console.files[name], Path(name).suffix)


class _Frame(_Guarded):
    async def get(self) -> None:
        """It waits a little for new poses. Or else a page that asks just as often as they come
        would get some twice, and others never."""
        self.count("reads")
        seen, deadline = self.get_query_argument("after", ""), time.monotonic() + _FRAME_LIFE
        while seen == str(self.console.swarm.moves) and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
        self.send(self.console.frame(), ".json")


class _Plan(_Guarded):
    def get(self) -> None:
        self.count("reads")
        self.send(json.dumps(backdrop.layout(self.scene)), ".json")


class _Picture(_Guarded):
    async def get(self, kind: str) -> None:
        self.count("pictures")
        try:
            paint = partial(backdrop.map_picture, self.scene) if kind == "map" else self._field()
            picture = await asyncio.wrap_future(self.console.painter.submit(paint))
        except ProblemError as error:
            raise self.refuse(404, str(error)) from None
        self.set_header("Content-Type", "image/png")
        self.write(picture)

    def _field(self) -> Callable[[], bytes]:
        t, depth, across, up = map(self.number, ("t", "depth", "across", "up"))
        team = self.get_query_argument("team", "", strip=False)
        return partial(backdrop.field_picture, self.scene, t, (int(across), int(up)), depth, team)


class _Order(_Guarded):
    async def post(self) -> None:
        try:
            order = Order.parse(self.request.body)
        except ProblemError as error:
            self.count("orders")
            raise self.refuse(400, str(error)) from None
        if order.action != "stop":
            self.count("orders")
        now = time.monotonic()
        given = min(self.number("seen", now), now)
        if order.halts:
            self.console.halted_at = max(self.console.halted_at, given)
        elif now - given > _ORDER_LIFE:
            raise self.refuse(409, "the page was not live when it gave this order")
        elif given < self.console.halted_at:
            raise self.refuse(409, "overtaken by a stop or a hold")
        answer = await asyncio.wrap_future(self.console.submit(order))
        self.send(json.dumps(asdict(answer)), ".json")

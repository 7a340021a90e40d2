"""The console's server, asked over loopback with no ROS behind it."""

import http.client
import io
import json
import re
import socket
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image

import schrod_swarm as ss
from schrod_swarm.console.access import Access
from schrod_swarm.console.orders import Answer, Order
from schrod_swarm.console.server import Server
from schrod_swarm.console.swarm import Swarm
from schrod_swarm.report.scene import Scene


class Visitor:
    def __init__(self):
        self.swarm, self.orders = Swarm("/"), []
        self.server = Server(self.swarm, self._submit, "127.0.0.1", 0)
        self.port, self.token = urlsplit(self.server.address).port, self.server.access.token

    def _submit(self, order):
        self.orders.append(order)
        answered = Future()
        answered.set_result(Answer(True, ""))
        return answered

    def ask(self, path, body=None, **headers):
        """The status and the content. A path with no first slash gets the token."""
        link = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        try:
            path = path if path.startswith("/") else f"/{self.token}/{path}"
            link.request("GET" if body is None else "POST", path, body, headers)
            response = link.getresponse()
            return response.status, response.read()
        except ConnectionError:
            return 400, b""
        finally:
            link.close()

    def order(self, **order):
        return self.ask("order", json.dumps(order))[0]

    def picture(self, path):
        status, content = self.ask(path)
        assert status == 200, content
        return np.array(Image.open(io.BytesIO(content)).convert("RGBA"), dtype=int)


@pytest.fixture
def visitor(caplog):
    opened = Visitor()
    yield opened
    opened.server.close()
    assert not [record for record in caplog.get_records("call") if record.exc_info]


def test_every_request_needs_the_token(visitor):
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{32}", visitor.server.address)
    assert visitor.token != Access("127.0.0.1").token
    old = visitor.token[::-1]
    paths = ["/", f"/?token={old}", "/?token=%C3%A9", "/main.js", "//frame", "/a/b/c"]
    paths += [f"/{old}/{name}" for name in ("main.js", "frame", "plan", "map.png")]
    assert {visitor.ask(path)[0] for path in paths} == {403}
    assert visitor.ask(f"/{old}/order", '{"action": "start"}')[0] == 403
    assert visitor.orders == []
    assert visitor.ask(f"/?token={visitor.token}")[0] == visitor.ask("main.js")[0] == 200
    assert visitor.ask("..%2Fserver.py")[0] == 404


def test_other_pages_and_other_host_names_are_refused(visitor):
    start, own = '{"action": "start"}', f"http://127.0.0.1:{visitor.port}"
    for origin in ("http://other.invalid", "null", "http://127.0.0.1:1", f"{own}.invalid"):
        assert visitor.ask("order", start, Origin=origin)[0] == 403
    for host in ("other.invalid", "localhost.invalid", "192.0.2.1"):
        assert visitor.ask("order", start, Host=host, Origin=f"http://{host}")[0] == 403
    assert visitor.orders == []
    assert visitor.ask("order", start, Origin=own)[0] == 200
    assert visitor.ask("order", start, Host="localhost:9", Origin="http://localhost:9")[0] == 200


def test_on_a_network_any_address_will_do_but_no_strange_name():
    access = Access("0.0.0.0")
    assert access.refusal(access.token, "192.0.2.1:80", "http://192.0.2.1:80") is None
    assert "host name" in access.refusal(access.token, "other.invalid", None)


def test_bad_orders_are_refused(visitor):
    goals = ["[1]", '["1", 2]', "[NaN, 0]", "[1e999, 0]", "null", "[true, 0]", f"[{'9' * 400}, 0]"]
    bodies = [f'{{"action": "goal", "goal": {goal}}}' for goal in goals]
    bodies += ["", "[]", "[" * 3000, b"\xff", '{"action": []}', '{"action": "hold"}', '{"a": 1}']
    bodies += ['{"action": "hold", "agent": "a b"}', '{"action": "stop"}' + " " * 5000]
    assert {visitor.ask("order", body)[0] for body in bodies} == {400}
    assert visitor.orders == []
    assert visitor.order(action="goal", team="<b>", goal=[1, 2.5]) == 200
    assert visitor.orders == [Order("goal", team="<b>", goal=[1.0, 2.5])]


def test_an_order_that_comes_late_can_only_stop_robots(visitor):
    made = json.loads(visitor.ask("frame")[1])["made"]
    for action in ("start", "resume", "release", "goal", "hold", "stop"):
        order = json.dumps({"action": action, "agent": "a", "goal": [0, 0]})
        visitor.ask(f"order?seen={made - 5}", order)
    assert [order.action for order in visitor.orders] == ["hold", "stop"]
    assert visitor.ask(f"order?seen={made}", '{"action": "start"}')[0] == 200


def test_a_start_that_a_stop_has_overtaken_is_refused(visitor):
    made = json.loads(visitor.ask("frame")[1])["made"]
    for action, given in (("stop", made - 0.1), ("start", made - 0.2), ("start", made)):
        visitor.ask(f"order?seen={given}", json.dumps({"action": action}))
    assert [order.action for order in visitor.orders] == ["stop", "start"]


def test_a_flood_is_refused_but_never_a_stop(visitor):
    assert any(visitor.order(action="start") == 429 for _ in range(2000))
    assert {visitor.order(action="stop") for _ in range(40)} == {200}
    assert visitor.ask("frame")[0] == 200


def test_a_browser_that_stops_reading_holds_up_nobody(visitor):
    with socket.socket() as stuck:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stuck.connect(("127.0.0.1", visitor.port))
        request = f"GET /{visitor.token}/style.css HTTP/1.1\r\nHost: localhost\r\n\r\n"
        stuck.sendall(100 * request.encode() + b"GET /half")
        assert visitor.order(action="stop") == visitor.ask("frame")[0] == 200


def test_it_closes_quietly_with_a_request_under_way(visitor, caplog):
    asked = threading.Event()
    visitor.server.submit = lambda _: asked.set() or Future()
    with ThreadPoolExecutor(1) as page:
        page.submit(visitor.order, action="stop")
        assert asked.wait(30)
        visitor.server.close()
    assert caplog.records == []


def test_a_port_that_is_taken_is_named(visitor):
    with pytest.raises(ss.ProblemError, match=f"port {visitor.port}.*a free port"):
        Server(visitor.swarm, None, "127.0.0.1", visitor.port)


def test_the_page_loads_nothing_from_elsewhere_and_makes_no_markup(visitor):
    for name, content in visitor.server.files.items():
        assert not re.search(rb"https?://(?!www\.w3\.org/2000/svg)", content), name
        assert not re.search(rb"innerHTML|outerHTML|insertAdjacentHTML|eval\(", content), name


def lightest(picture):
    """The middle of the lowest band, as shares of the picture's width and height."""
    light = picture[..., 0] * (picture[..., 3] > 0)
    rows, columns = np.nonzero(light == light.max())
    return (columns.mean() + 0.5) / light.shape[1], (rows.mean() + 0.5) / light.shape[0]


def test_the_field_is_drawn_in_the_plane_and_at_the_time_that_are_asked(visitor):
    problem = ss.Problem(
        state=["x", "y", "z"],
        cost="(x - 0.5 + t)^2 + (y + z)^2 + (z - 0.2)^2",
        sigma=0.5,
        horizon=1,
        domain=[[-1, 1]] * 3,
    )
    assert visitor.ask("field.png?up=1")[0] == 404
    visitor.swarm.plan = "plan", Scene(problem, None)
    for query, expected in [
        ("across=0&up=1&depth=0.4", (0.75, 0.3)),
        ("across=0&up=2&depth=-1&t=1", (0.25, 0.8)),
    ]:
        assert lightest(visitor.picture(f"field.png?{query}")) == pytest.approx(expected, abs=0.01)
    assert [visitor.ask(f"field.png?up={up}")[0] for up in (0, 3, -1, "nan")] == [404] * 3 + [400]


def test_a_map_and_a_teams_field_lie_as_in_the_world(visitor):
    problem = ss.load_problem("warehouse")
    visitor.swarm.plan = "plan", Scene(problem, ss.solve(problem))
    walls = visitor.picture("map.png")[..., 3] > 0
    assert np.array_equal(walls.T, ~problem.objective.floor_plan.free)
    field = visitor.picture("field.png?up=1&team=returns")
    assert lightest(field) == pytest.approx((1.1 / 12, 0.5), abs=0.02)
    assert visitor.ask("field.png?up=1&team=nobody")[0] == 404


def test_robots_with_inertia_are_shown_by_their_position_and_at_rest(visitor):
    problem = ss.Problem(
        state=["v", "x"],
        drift=["-v", "v"],
        sigma=[0.5, 0],
        cost="(x + v - 0.5)^2",
        horizon=1,
        domain=[[-1, 3], [-1, 1]],
    )
    visitor.swarm.plan = "plan", Scene(problem, None)
    assert json.loads(visitor.ask("plan")[1])["axes"] == ["x"]
    assert lightest(visitor.picture("field.png?up=1"))[0] == pytest.approx(0.75, abs=0.01)

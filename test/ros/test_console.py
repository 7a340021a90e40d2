"""The console in headless Chromium, `status`, and /diagnostics, beside real graphs."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist
from lab import BOWL, Robot
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from schrod_swarm.problem.files import find_problem
from schrod_swarm.ros import messages
from schrod_swarm.ros.launching import graph

COMMAND = [sys.executable, "-m", "schrod_swarm"]
MARKUP = "<img src=x onerror=alert(1)>"
LOSE_ONE_ORDER = """const real = fetch;
    window.fetch = (path, options) =>
      options.body ? new Promise(() => (window.fetch = real)) : real(path, options)"""


@pytest.fixture
def browser():
    if not os.environ.get("CI"):
        pytest.importorskip("selenium")
    import browser

    if not ((browser.CHROMIUM and browser.DRIVER) or os.environ.get("CI")):
        pytest.skip("it needs chromium and chromedriver on the PATH")
    with browser.Browser() as opened:
        yield opened
        assert opened.errors() == []


def command(lab, *words):
    """Starts `schrod-swarm`. Returns the process, and the file that has its standard output."""
    output, log = (lab.folder / f"{len(lab.children)}.{end}" for end in ("out", "log"))
    with output.open("w") as out, log.open("w") as errors:
        lab.children.append(subprocess.Popen([*COMMAND, *words], stdout=out, stderr=errors))
    lab.logs.append(log)
    return lab.children[-1], output


def status(lab, *words):
    child, output = command(lab, "status", *words)
    lab.until(lambda: child.poll() is not None)
    return json.loads(output.read_text()) if "--json" in words else output.read_text()


def visit(lab, browser, output):
    from browser import address_in

    browser.driver.get(lab.until(lambda: address_in(output.read_text())))


def wait(lab, condition):
    """Asks the browser less often than the lab spins."""
    return lab.until(lambda: condition() or lab.wait(0.2))


def test_an_operator_sends_holds_and_stops_robots_and_sees_what_dies(lab, browser):
    problem = lab.problem(
        map=str(find_problem("warehouse").parent / "assets" / "warehouse.yaml"),
        teams={MARKUP: {"agents": ["a", "b"], "goals": [[4.9, 1.7]]}},
        goals=[[4.9, -1.7]],
        goal_radius=0.5,
        clearance=0.2,
        speed=0.1,
    )
    poses = {"a": [-5.0, 2.0, 0.0], "b": [-5.0, 0.0, 0.0], "c": [-5.0, -2.0, 0.0]}
    fleet = lab.folder / "fleet.yaml"
    fleet.write_text(json.dumps({"drift": "emulated", "start_poses": poses}))
    options = graph.Options(problem, str(fleet), processes="3", autostart="false", console="true")
    wanted = [p for p in graph.simulated(options) if p.executable != "swarm_reporter"]
    nodes = {process.name: lab.launch(process) for process in wanted}
    commands = {name: lab.record(Twist, f"{name}/cmd_vel") for name in poses}

    def driven():
        return {name for name, sent in commands.items() if sent and sent[-1] != Twist()}

    def shows(selector, words):
        wait(lab, lambda: words in browser.text(selector))

    visit(lab, browser, lab.logs[list(nodes).index("swarm_console")])
    wait(lab, lambda: browser.text("#rows").count("waiting for swarm/start") == 3)
    assert browser.rows()["a"]["team"] == MARKUP
    assert browser.run("return document.images.length") == 0
    browser.press("Start")
    lab.until(lambda: driven() == set("abc"))

    shows("#hint", "Click to set a goal")
    browser.click_map(0.33, 0.5)  # a shelf
    browser.press("Send everyone")
    shows("#pin", "is in a wall")
    browser.press("c")
    browser.click_map(0.5, 0.5)  # (0, 0), which is 2 m up and 5 m across from c
    browser.press("Send c")
    wait(lab, lambda: browser.rows()["c"]["team"] == "own goal")
    assert 3 < float(browser.rows()["c"]["distance"].split()[0]) < 6.5
    browser.click_map(0.12, 0.42)  # under a metre from b
    browser.press(f"Send team {MARKUP}")
    wait(lab, lambda: float(browser.rows()["b"]["distance"].split()[0]) < 3)
    assert browser.rows()["b"]["team"] == MARKUP

    for order, state in [("Hold", "held"), ("Release", "released"), ("Resume", "moving")]:
        browser.press(order)
        wait(lab, lambda state=state: browser.states()["c"] == state)
        lab.until(lambda state=state: ("c" in driven()) == (state == "moving"))

    browser.run("document.getElementById('start').focus()")
    browser.key(" ")  # it must stop the swarm, and not press the button that has the focus
    wait(lab, lambda: set(browser.states().values()) == {"stopped"})
    lab.wait(1)
    shows("#mission", "Stopped")
    assert driven() == set()
    browser.press("Start")
    lab.until(lambda: "c" in driven())

    browser.run(LOSE_ONE_ORDER)
    browser.press("STOP")
    lab.until(lambda: not driven())
    shows("#mission", "Stopped")
    browser.press("Start")
    lab.until(lambda: "c" in driven())

    nodes["swarm_controller_0"].kill()
    shows("#alarms", "a: its controller has not been heard")
    wait(lab, lambda: browser.text("#lights .dead") == "Controllers")
    assert browser.states()["a"] == "silent"
    nodes["swarm_planner"].kill()
    shows("#alarms", "The planner has not been heard")
    browser.press("Restart")
    shows("#notice", "Start failed: not sent, since the planner is silent")
    browser.press("STOP")
    lab.until(lambda: driven() <= {"a"})

    nodes["swarm_console"].send_signal(signal.SIGSTOP)  # its connection stays open
    try:
        shows("#veil", "Not live. This picture is")
        browser.press("STOP")
        shows("#notice", "Stop failed")
    finally:
        nodes["swarm_console"].send_signal(signal.SIGCONT)
    wait(lab, lambda: not browser.text("#veil"))


def test_a_start_that_is_served_after_the_next_stop_is_stopped_again(lab):
    """The lab stands where the planner would, and takes its time over the start."""
    served, delay = [], Future()

    async def start(_, response):
        served.append("start came")
        await delay
        served.append("start")
        return response

    def stop(_, response):
        served.append("stop")
        return response

    lab.node.create_service(Trigger, "swarm/start", start, callback_group=ReentrantCallbackGroup())
    lab.node.create_service(Trigger, "swarm/stop", stop)
    heart = lab.node.create_publisher(Header, messages.HEARTBEAT, messages.best_effort())
    lab.node.create_timer(0.1, lambda: heart.publish(Header()))
    _, output = command(lab, "console")
    lab.until(lambda: output.read_text().endswith("\n"))
    url = output.read_text().split()[-1].replace("?token=", "") + "/order"

    def order(action):
        build_opener(ProxyHandler({})).open(url, json.dumps({"action": action}).encode()).close()

    with ThreadPoolExecutor(2) as page:
        while not served:  # it is refused until the console has heard the heartbeat
            asked = page.submit(order, "start")
            lab.until(lambda asked=asked: served or asked.done())
            lab.wait(0.2)
        lab.until(page.submit(order, "stop").done)
    lab.wait(1)
    delay.set_result(None)
    lab.until(lambda: "start" in served and served[-1] == "stop")


def test_run_shows_a_thinned_swarm_in_three_dimensions_on_a_phone(lab, browser):
    from browser import PHONE

    space = {"state": ["x", "y", "z"], "cost": "x^2 + y^2 + (z - 1)^2", "domain": [[-2, 2]] * 3}
    problem = lab.problem(**{**BOWL, **space, "sigma": 0.8, "tolerance": 0.05})
    child, output = command(lab, "run", problem, "--agents", "1200", "--console")
    browser.resize(PHONE)
    visit(lab, browser, output)
    wait(lab, lambda: browser.text("#counts") == "1,200 moving")
    assert "1,000 of its 1,200" in browser.text("#more")
    wait(lab, lambda: "value at z = " in browser.text("#legend"))
    browser.press("x–z")
    wait(lab, lambda: "value at y = " in browser.text("#legend"))
    box = browser.run("return document.getElementById('stop').getBoundingClientRect()")
    assert box["right"] <= PHONE[0] and box["bottom"] <= PHONE[1] and box["height"] >= 44
    browser.press("STOP")
    wait(lab, lambda: browser.text("#counts") == "1,200 stopped")
    child.send_signal(signal.SIGINT)
    wait(lab, lambda: "No connection" in browser.text("#alarms"))
    assert child.wait(30) == 0


def test_diagnostics_and_status_keep_two_swarms_apart_and_tell_of_silence(lab):
    entries, nodes = {}, {}
    lab.node.create_subscription(
        DiagnosticArray, "/diagnostics", lambda m: entries.update({e.name: e for e in m.status}), 50
    )

    def values(name):
        entry = entries.get(f"schrod_swarm: {name}")
        return {pair.key: pair.value for pair in entry.values} if entry else {"code": None}

    problem = lab.problem(**{**BOWL, "swarm": {"duration": 1000}})
    for side in ("east", "west"):
        placed = [f"__ns:=/{side}"]
        nodes[side] = (
            lab.start("planner", remap=placed, problem=problem, autostart=True),
            lab.start("controller", remap=placed, agents=["a"]),
        )
    Robot(lab, "east/a").moves()
    lab.until(
        lambda: (values("east/a")["code"], values("west/a")["code"]) == ("MOVING", "NO_POSE_YET")
    )
    assert (values("east/a")["state"], values("east/a")["swarm"]) == ("moving", "/east")
    assert np.isclose(float(values("east/a")["time_to_go"]), 950, atol=50)
    assert 0 <= float(values("east/a")["pose_age"]) <= 0.5

    nodes["east"][0].kill()
    nodes["west"][1].kill()
    lab.until(lambda: values("east/swarm_planner")["code"] == "PLANNER_SILENT")
    lab.until(lambda: values("west/a")["code"] == "CONTROLLER_SILENT")
    west = status(lab, "--namespace", "west", "--json")
    assert (west["planner"], west["counts"]) == (True, {"silent": 1})
    east = status(lab, "--namespace", "/east").splitlines()
    assert (east[1], east[-1].split()[0]) == ("planner  SILENT", "a")
    assert "Try --namespace /east or /west" in status(lab, "--json")["error"]


def test_an_attached_console_follows_one_swarm_after_another(lab, browser):
    def launch(robot):
        placed, problem = ["__ns:=/east"], lab.problem(**BOWL)
        Robot(lab, f"east/{robot}")
        return [
            lab.start("planner", remap=placed, problem=problem),
            lab.start("controller", remap=placed, agents=[robot]),
        ]

    child, output = command(lab, "console", "--namespace", "east")
    visit(lab, browser, output)
    wait(lab, lambda: "No swarm has been heard in the namespace /east" in browser.text("#alarms"))
    first = launch("a")
    wait(lab, lambda: browser.states() == {"a": "waiting"})
    # Its pose comes on another topic, and until then there is no picture to veil.
    wait(lab, lambda: browser.run("return (await (await fetch('frame')).json()).robots[0].pose"))
    browser.press("STOP")
    wait(lab, lambda: browser.text("#mission") == "Stopped")
    for node in first:
        node.terminate()
    wait(lab, lambda: all(node.poll() is not None for node in first) and browser.text("#veil"))
    launch("b")
    wait(lab, lambda: browser.states() == {"b": "waiting"})
    wait(lab, lambda: browser.text("#mission, #alarms").strip() == "Waiting for Start")
    child.send_signal(signal.SIGINT)
    assert child.wait(30) == 0

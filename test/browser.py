"""Headless Chromium, driven as an operator would: by pointer and keyboard."""

import os
import re
import shutil

from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
LAPTOP, PHONE = (1366, 768), (390, 800)
_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


def address_in(text):
    """The address that a console has printed, if it has."""
    found = re.search(r"http://127\.0\.0\.1:\d+/\?token=[\w-]+(?=\n)", text)
    return found and found[0]


class Browser:
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = CHROMIUM
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        for flag in (*_FLAGS, *["--no-sandbox"] * (os.geteuid() == 0)):
            options.add_argument(flag)
        self.driver = webdriver.Chrome(options=options, service=webdriver.ChromeService(DRIVER))
        self.resize(LAPTOP)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.driver.quit()

    def resize(self, size, scale=1):
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": scale}
        self.driver.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride", {**metrics, "mobile": size == PHONE}
        )

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def text(self, selector):
        """What can be read in the elements that match."""
        return self.run(
            """return [...document.querySelectorAll(arguments[0])]
                 .filter((e) => e.checkVisibility()).map((e) => e.innerText).join("\\n")""",
            selector,
        )

    def rows(self):
        """The table's cells, by robot."""
        rows = self.run(
            """return [...document.querySelectorAll("#rows tr")].map(({ cells }) =>
                 [...[...cells].slice(0, 5), ...cells[5].children].map((e) => e.textContent))"""
        )
        columns = "state", "distance", "time", "age", "team", "reason"
        return {name: dict(zip(columns, cells)) for name, *cells in rows}

    def states(self):
        return {name: row["state"] for name, row in self.rows().items()}

    def press(self, label):
        """Clicks the button whose text begins so, once the page shows it."""
        find = """return [...document.querySelectorAll("button")].find((e) =>
                    e.checkVisibility() && e.textContent.trim().startsWith(arguments[0]))"""
        WebDriverWait(self.driver, 30, 0.1).until(lambda _: self.run(find, label)).click()

    def key(self, key):
        ActionChains(self.driver).send_keys(key).perform()

    def click_map(self, across, up):
        """At these shares of the stage's width and height."""
        box = self.driver.find_element(By.ID, "stage").rect
        actions = ActionBuilder(self.driver, duration=0)
        x, y = box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"]
        actions.pointer_action.move_to_location(round(x), round(y)).click()
        actions.perform()

    def errors(self):
        """What the page has thrown or been forbidden. A failed request is no fault of its own."""
        return [e["message"] for e in self.driver.get_log("browser") if e["source"] != "network"]

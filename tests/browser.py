"""A real JupyterLab on loopback, driven by Chromium. Tests and benchmarks share it."""

import contextlib
import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import nbformat
import pytest
from playwright.sync_api import sync_playwright

ADVICE = "No Chromium. Install it (apt-get install chromium), or set SWARMLAB_CHROMIUM to its path."
FLOCK = "canvas.swarmlab-flock"
PICTURE = ".swarmlab-picture"
_QUIET = [
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def chromium():
    names = [os.environ.get("SWARMLAB_CHROMIUM"), "chromium", "chromium-browser", "google-chrome"]
    return next((path for name in names if name and (path := shutil.which(name))), None)


def need(program, advice):
    """Skip a test where its browser is missing, but never in CI."""
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(advice)


def need_chromium():
    need(chromium(), ADVICE)


@contextlib.contextmanager
def launched():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium(), args=_QUIET)


class Lab:
    def __init__(self, folder, browser, port, token):
        self.folder, self.address, self.token = folder, f"http://127.0.0.1:{port}", token
        self.page, self.errors, self.outside = (
            browser.new_page(viewport={"width": 1500, "height": 1000}),
            [],
            [],
        )
        self.page.set_default_timeout(120_000)
        self.page.on("pageerror", lambda error: self.errors.append(error.stack or str(error)))
        self.page.route(
            lambda url: url.startswith("http") and not url.startswith(self.address), self._refuse
        )

    def _refuse(self, route):
        self.outside.append(route.request.url)
        route.abort()

    def open(self, *cells):
        name = f"{secrets.token_hex(4)}.ipynb"
        notebook = nbformat.v4.new_notebook(
            cells=[nbformat.v4.new_code_cell(cell) for cell in cells]
        )
        notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3"}
        nbformat.write(notebook, self.folder / name)
        self.page.goto(f"{self.address}/doc/tree/{name}?token={self.token}")
        self.page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === "
            "'idle'"
        )

    def command(self, name, **arguments):
        self.page.evaluate(
            "async ([name, args]) => { await jupyterapp.commands.execute(name, args) }",
            [name, arguments],
        )

    def run(self, index):
        self.page.evaluate(
            "index => { jupyterapp.shell.currentWidget.content.activeCellIndex = index }", index
        )
        self.command("notebook:run-cell")

    def ask(self, expression):
        """A value from the kernel, by an ordinary execute request."""
        reply = self.page.evaluate(
            """async (value) => (await jupyterapp.shell.currentWidget.sessionContext.session.kernel
                .requestExecute({code: "", user_expressions: {value}}).done)
                .content.user_expressions.value""",
            expression,
        )
        assert reply["status"] == "ok", reply
        return reply["data"]["text/plain"]

    def press(self, text):
        self.page.locator(".jp-OutputArea").get_by_role("button", name=text, exact=True).click()

    def slider(self, label):
        return self.page.locator(".widget-slider", has_text=label).locator(".noUi-base")

    def slide(self, label, share):
        box = self.slider(label).bounding_box()
        self.slider(label).click(position={"x": share * box["width"], "y": box["height"] / 2})

    def drag(self, element, *places, pause=0, steps=5):
        """Press at the first place, pass through the others, and let go. They are shares (x, y)."""
        element.scroll_into_view_if_needed()
        box = element.bounding_box()
        first, *others = [
            (box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in places
        ]
        self.page.mouse.move(*first)
        self.page.mouse.down()
        for place in others:
            self.page.mouse.move(*place, steps=steps)
            self.page.wait_for_timeout(pause)
        self.page.mouse.up()

    def drag_slider(self, label, *shares, **pace):
        """Take a slider by its handle to some shares of its range."""
        track = self.slider(label)
        track.scroll_into_view_if_needed()
        box, handle = track.bounding_box(), track.locator(".noUi-handle").bounding_box()
        now = (handle["x"] + handle["width"] / 2 - box["x"]) / box["width"]
        self.drag(track, *[(share, 0.5) for share in (now, *shares)], **pace)

    def box(self, label):
        """The box for typing beside a slider."""
        return self.page.locator(".widget-slider", has_text=label).locator("..").locator("input")

    def until(self, expression):
        """Wait for something to be true in the kernel."""
        deadline = time.monotonic() + 120
        while self.ask(f"bool({expression})") != "True":
            assert time.monotonic() < deadline, expression
            self.page.wait_for_timeout(100)

    def wait_for_flock(self, condition):
        self.page.wait_for_function(
            f"(({{time, changes, chosen}}) => {condition})"
            f"(document.querySelector('{FLOCK}')?.dataset ?? {{}})"
        )


@contextlib.contextmanager
def lab(folder):
    token = secrets.token_hex(16)
    env = os.environ | {
        f"JUPYTER_{kind}_DIR": str(folder / kind) for kind in ("CONFIG", "DATA", "RUNTIME")
    }
    env |= {"JUPYTER_TOKEN": token, "IPYTHONDIR": str(folder / "ipython")}
    settings = ["expose_app_in_browser=True", "news_url=None", "extension_manager=readonly"]
    settings.append("check_for_updates_class=jupyterlab.NeverCheckForUpdate")
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"]
    command += [f"--ServerApp.root_dir={folder}", *(f"--LabApp.{setting}" for setting in settings)]
    with (folder / "log").open("w") as log:
        server = subprocess.Popen(command, env=env, stdout=log, stderr=log)
    try:
        for _ in range(600):
            time.sleep(0.1)
            if found := [
                path for path in folder.glob("RUNTIME/jpserver-*.json") if path.stat().st_size
            ]:
                break
        assert found, (folder / "log").read_text()
        with launched() as browser:
            yield Lab(folder, browser, json.loads(found[0].read_text())["port"], token)
    finally:
        server.terminate()
        server.wait(60)

"""Debian's Firefox, driven by the standard WebDriver BiDi protocol. Playwright needs its own."""

import contextlib
import itertools
import json
import re
import shutil
import subprocess

import websocket

ADVICE = "No Firefox. Install it (apt-get install firefox-esr)."


def program():
    return shutil.which("firefox-esr") or shutil.which("firefox")


class Firefox:
    def __init__(self, address):
        self.socket = websocket.create_connection(address, timeout=120, suppress_origin=True)
        self.numbers, self.errors = itertools.count(), []
        self.send("session.new", capabilities={})
        self.send("session.subscribe", events=["log.entryAdded"])
        self.tab = self.send("browsingContext.create", type="tab")["context"]

    def send(self, method, **params):
        number = next(self.numbers)
        self.socket.send(json.dumps({"id": number, "method": method, "params": params}))
        while (reply := json.loads(self.socket.recv())).get("id") != number:
            if reply["params"]["level"] == "error":
                self.errors.append(reply["params"]["text"])
        assert reply["type"] == "success", reply
        return reply["result"]

    def open(self, path):
        self.send("browsingContext.navigate", context=self.tab, url=path.as_uri(), wait="complete")

    def ask(self, expression):
        """The value of some JavaScript, in which `$` finds an element."""
        code = f"(async ($) => JSON.stringify(await ({expression})))"
        code += "(document.querySelector.bind(document))"
        reply = self.send(
            "script.evaluate", expression=code, target={"context": self.tab}, awaitPromise=True
        )
        assert reply["type"] == "success", reply
        return json.loads(reply["result"].get("value", "null"))

    def until(self, condition):
        self.ask(f"new Promise((done) => setInterval(() => ({condition}) && done(), 20))")

    def drag(self, selector, *shares):
        """Press the mouse at one share of an element's width, and let go at the last."""
        element = f"$({json.dumps(selector)})"
        self.ask(f"{element}.scrollIntoView({{block: 'center', behavior: 'instant'}})")
        box = self.ask(f"{element}.getBoundingClientRect()")
        y = box["y"] + box["height"] / 2
        first, *others = [
            {"type": "pointerMove", "x": box["x"] + share * box["width"], "y": y}
            for share in shares
        ]
        down, up = ({"type": name, "button": 0} for name in ("pointerDown", "pointerUp"))
        mouse = {"type": "pointer", "id": "mouse", "actions": [first, down, *others, up]}
        self.send("input.performActions", context=self.tab, actions=[mouse])

    def click(self, selector):
        self.drag(selector, 0.5)


@contextlib.contextmanager
def launched(profile):
    (profile / "user.js").write_text('user_pref("network.dns.disabled", true);')
    command = [program(), "--headless", "--profile", profile, "--remote-debugging-port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            found = next(filter(None, (re.search(r"ws://\S+", line) for line in process.stderr)))
            firefox = Firefox(f"{found[0]}/session")
            with contextlib.closing(firefox.socket):
                yield firefox
        finally:
            process.terminate()

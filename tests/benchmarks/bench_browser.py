"""A map and each paper's flock in JupyterLab, then ten minutes of play (or $SOAK_SECONDS)."""

import os
import statistics
import tempfile
import time
from pathlib import Path

from tests import browser
from tests.benchmarks.timing import report

CASES = {
    "CristianiFrascaPiccoli": "spacing",
    "LiLukeman": "drag",
    "SteelOlfatiSaber": "squared spacing",
    "BernardiScianna": "speed, v",
    "PearceTurner": "noise",
}
SETUP = """import jax, psutil, swarmlab as sl
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda e, *_, **__: "backend_compile" in e and compiled.append(e))"""
MAP = """model = sl.models.Vicsek(box=5)
swept = sl.explore_sweep(model, ("noise", "radius"), size=50, points=17, runs=64)
swept"""
WATCH = """canvas => {
    window.seen = {frames: 0, lags: []};
    let [changes, pressed] = [canvas.dataset.changes, 0];
    document.addEventListener("mousedown", event => { pressed = event.timeStamp }, true);
    new MutationObserver(() => {
        seen.frames++;
        if (canvas.dataset.changes !== changes) seen.lags.push(performance.now() - pressed);
        changes = canvas.dataset.changes;
    }).observe(canvas, {attributeFilter: ["data-time"]});
}"""


def memory(lab):
    session = lab.page.context.new_cdp_session(lab.page)
    session.send("HeapProfiler.collectGarbage")
    return int(lab.ask("psutil.Process().memory_info().rss")) / 1e6, session.send(
        "Runtime.getHeapUsage"
    )["usedSize"] / 1e6


def play_and_slide(lab, name, label):
    lab.wait_for_flock("time > 0")
    lab.page.locator(browser.FLOCK).evaluate(WATCH)
    lab.page.wait_for_timeout(4000)
    report(f"{name}: frames a second", lab.page.evaluate("seen.frames") / 4, at_least=25)
    before = int(lab.ask("len(compiled)"))
    for number, share in enumerate([0.6, 0.3, 0.7, 0.35, 0.55], 1):
        lab.slide(label, share)
        lab.page.wait_for_function(f"seen.lags.length >= {number}")
        lab.page.wait_for_timeout(900)
    lags = lab.page.evaluate("seen.lags")
    detail = f"worst {max(lags):.0f}; {int(lab.ask('len(compiled)')) - before} compilations"
    report(
        "  ms from a slider to the picture, median", statistics.median(lags), detail, at_most=150
    )


def a_map(lab):
    ready = lab.page.locator(f"{browser.PICTURE}[aria-busy=false] svg")
    lab.run(2)
    ready.wait_for()  # so it has been compiled
    seconds = []
    for _ in range(3):
        lab.ask("swept.close()")
        ready.wait_for(state="detached")
        began = time.perf_counter()
        lab.run(2)
        ready.wait_for()
        seconds.append(time.perf_counter() - began)
    what = "Seconds from running a map's cell to its colours, median"
    report(what, statistics.median(seconds), f"worst {max(seconds):.2f}", at_most=2)
    lab.drag(lab.page.locator(browser.PICTURE), (0.3, 0.5))
    play_and_slide(lab, "The flock beside a map that is filling in", "speed, v")
    assert lab.ask("swept.table is None or swept.table.sizes['run'] < 64") == "True"
    lab.ask("swept.close()")


with tempfile.TemporaryDirectory() as folder, browser.lab(Path(folder)) as lab:
    lab.open(SETUP, "live = sl.explore(model)\nlive", MAP)
    lab.run(0)
    a_map(lab)
    for name, label in CASES.items():
        lab.ask(f"globals().update(model=sl.models.{name}())")
        lab.run(1)
        lab.wait_for_flock("time == 0")
        lab.press("Play")
        play_and_slide(lab, name, label)
    soak = float(os.environ.get("SOAK_SECONDS", 600))
    lab.page.wait_for_timeout(30_000)  # until the kept frames are full
    before, frames = memory(lab), lab.page.evaluate("seen.frames")
    lab.page.wait_for_timeout(1000 * soak)
    frames = lab.page.evaluate("seen.frames") - frames
    for where, old, new in zip(["kernel", "browser"], before, memory(lab), strict=True):
        report(
            f"MB gained by the {where} in {soak:g} s of play",
            new - old,
            f"from {old:.0f} MB, over {frames} frames",
        )

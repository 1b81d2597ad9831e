import base64
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import swarmlab as sl
from swarmlab.reproduce import Paper, papers, shipped
from swarmlab.reproduce.report import columns, films
from swarmlab.reproduce.report import page as report
from swarmlab.system.atomic import write_text

FIXTURES = Path(__file__).parents[2] / "fixtures"
HOSTILE = '</script><img src="x" onerror="document.title = 1"><!-- & $x$'
TOML = f"""order = 1
authors = '{HOSTILE}'
title = "T"
reference = "R"
question = '{HOSTILE}'
finding = '{HOSTILE}'
[claims]
holds = {{ statement = "It holds.", published = "p", where = "§1" }}
varies = {{ statement = '{HOSTILE}', published = "p", where = "§2" }}
fails = {{ statement = "It fails.", published = "p", where = "§3" }}
"""


def chase(**options):
    model = sl.models.BernardiScianna(0.1, 0.1, 0.1, 0.7, predator="confused")
    return sl.simulate(model, **{"size": 12, "duration": 20, "save_every": 0.1} | options)


def positions(film):
    """Unpacked as docs/formats.md says."""
    shape = len(film["times"]), -1, film["setting"]["dimension"]
    whole = np.frombuffer(base64.b64decode(film["positions"]), "<i2").reshape(shape)
    offsets = np.where(whole == -32768, np.nan, whole) * np.reshape(film["scales"], (-1, 1, 1))
    return np.array(film["centres"])[:, None] + offsets


def test_a_film_keeps_positions_far_from_the_origin_and_absences():
    run = chase()
    run["position"] += 5e6
    run.position[3, 2] = run.position[4] = np.nan
    film = json.loads(films.text(run, ""))
    np.testing.assert_allclose(positions(film), run.position, rtol=0, atol=1e-3)
    assert film["times"] == run.time.values.tolist() and film["setting"]["predators"] == [11]


@pytest.mark.parametrize(("size", "frames"), [(1, 2), (3, 1001), (300, 401), (films.LARGEST, 9)])
def test_a_film_is_thinned_to_its_limits_and_keeps_both_ends(size, frames):
    run = sl.simulate(sl.models.CuckerSmale(), size=2, dimension=3, duration=0)
    run = run.isel(time=[0] * frames, individual=[0] * size).assign_coords(time=np.arange(frames))
    text = films.text(run, "")
    times = json.loads(text)["times"]
    assert len(text) < 500_000 and len(times) <= 400
    assert (times[0], times[-1]) == (0, frames - 1) and len(set(np.diff(times[:-1]))) <= 1


def test_runs_that_make_no_film():
    run = chase()
    for bad, words in [
        (run.isel(time=0), "at least 2 frames"),
        (run.isel(individual=[0] * 5001), "5,001"),
        (run.assign_coords(time=run.time.astype(str)), "times that are numbers"),
    ]:
        with pytest.raises(ValueError, match=words):
            Paper("li2008").film(bad, "")


def test_film_format_1_still_opens():
    """This file must open in every release. Never write it again."""
    film = films.read(FIXTURES / "film-format-1.json")
    assert film["caption"] == "Two birds fly apart." and film["times"] == [0, 1]
    np.testing.assert_allclose(positions(film), [[[0, 0], [1, 0]], [[-1, 0], [2, 0]]], atol=1e-4)


@pytest.mark.parametrize(
    ("text", "words"),
    [('{"format": 2}', "Upgrade swarmlab"), ('{"format": 1}', "damaged"), ("[", "damaged")],
)
def test_a_film_that_cannot_be_read_costs_only_the_film(text, words, tmp_path, capsys):
    (folder := tmp_path / "li2008").mkdir()
    shutil.copy(FIXTURES / "record-format-2.json", folder / "record.json")
    (folder / "film.json").write_text(text)
    report.write(tmp_path)
    assert words in capsys.readouterr().err
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert 'id="li.mills"' in page and "<canvas" not in page


@pytest.fixture
def index(tmp_path, monkeypatch):
    """A report of one paper, whose every text tries to be markup."""
    write_text(tmp_path / "data/published/one.toml", TOML)
    monkeypatch.chdir(tmp_path)
    paper = Paper("one", output=str(tmp_path))
    paper.film(chase().assign_attrs(time_unit=HOSTILE), HOSTILE)
    paper.claim("fails", "Never.", False, "No.")  # before any figure
    for name in ("fig01_first", "fig02_second"):
        paper.figure(sl.plot.panels()[0], name, HOSTILE, {"x": [1]})
    paper.claim("holds", "Always.", True, "Yes.")
    readings = {HOSTILE: (True, HOSTILE), "other": (False, "No.")}
    paper.claim("varies", "Sometimes.", readings=readings, deciding="The choice.")
    paper.summary()
    folder = tmp_path / "figures" / "quick"
    report.write(folder)
    return folder / "index.html"


@pytest.fixture
def page(chromium):
    context, errors, requests = chromium.new_context(offline=True), [], []
    page = context.new_page()
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    yield page
    context.close()
    assert not errors
    assert requests and all(
        url.startswith("file:") and url.endswith((".html", ".png")) for url in requests
    )


def test_a_film_plays_pauses_and_seeks(page, index):
    page.goto(index.as_uri())
    canvas, button, slider = (page.locator(f".film {tag}") for tag in ("canvas", "button", "input"))

    def picture():
        return canvas.evaluate("canvas => canvas.toDataURL()")

    expect(canvas).to_have_attribute("data-time", "0")
    first = picture()
    button.click()
    page.wait_for_function("document.querySelector('.film canvas').dataset.time > 0.5")
    expect(button).to_have_text("Pause")
    button.click()
    paused = picture()
    page.wait_for_timeout(300)
    assert picture() == paused != first and int(slider.input_value()) > 5
    slider.fill("200")
    expect(canvas).to_have_attribute("data-time", "20")
    slider.fill("0")
    assert picture() == first


def test_the_film_and_the_filter_work_in_firefox(firefox, index):
    firefox.open(index)
    firefox.click(".film button")
    firefox.until("$('.film canvas').dataset.time > 0.5")
    firefox.drag(".film input", 0.5, 0.999)
    firefox.until("$('.film canvas').dataset.time == 20")
    shown = "[...document.querySelectorAll('.claim')].filter((c) => c.checkVisibility()).length"
    assert firefox.ask(shown) == 3
    firefox.click("button[data-verdict^=depends]")
    assert firefox.ask(shown) == 1


def test_the_cards_move_unless_the_reader_prefers_not(page, index):
    page.goto(index.as_uri())
    preview = page.locator(".card canvas")
    expect(preview).not_to_have_attribute("data-time", preview.get_attribute("data-time"))
    page.emulate_media(reduced_motion="reduce")
    page.reload()
    page.wait_for_timeout(300)
    expect(preview).to_have_attribute("data-time", "12")


def test_the_filter_shows_one_verdict_with_its_figures(page, index):
    page.goto(index.as_uri())

    def shown():
        ids = page.locator(".claim:visible").evaluate_all("all => all.map((one) => one.id)")
        return ids, page.locator("img:visible").count()

    assert shown() == (["fails", "holds", "varies"], 2)
    page.get_by_role("button", name="1 depends").click()
    assert shown() == (["varies"], 1)
    left, right = (tile.bounding_box() for tile in page.locator(".readings li").all())
    assert left["y"] == right["y"] and left["x"] < right["x"]
    expect(page.locator("#varies")).to_contain_text("What decides: The choice.")
    page.get_by_role("button", name="1 differs").click()
    assert shown() == (["fails"], 0)
    page.emulate_media(media="print")
    expect(page.locator("#filtered")).to_be_visible()
    page.emulate_media(media="screen")
    page.get_by_role("button", name="fail as printed").click()
    assert shown()[0] == ["fails"]  # what the other turns on is left open
    page.locator(".card a").click()
    assert shown() == (["fails", "holds", "varies"], 2)
    page.locator("img").first.click()
    page.wait_for_url("**/fig01_first.png")


def test_a_claims_link_always_shows_it_and_back_keeps_the_filter(page, index):
    page.goto(index.as_uri())
    expect(page.locator(".notice")).to_contain_text("PROFILE=full")
    page.get_by_role("button", name="1 depends").click()
    page.locator("img:visible").click()
    page.wait_for_url("**/fig02_second.png")
    page.go_back()
    expect(page.locator(".claim:visible")).to_have_count(1)
    page.evaluate("location.hash = 'fails'")
    expect(page.locator("#fails")).to_be_in_viewport()
    page.locator("#holds").get_by_role("link", name="Link to this claim").click()
    assert page.url.endswith("#holds")
    numbers = page.locator("#holds").get_by_role("link", name="Numbers").get_attribute("href")
    assert (index.parent / numbers).read_text().split() == ["x", "1"]


def test_a_figure_is_ready_for_a_journal(tmp_path):
    figure, (ax,) = sl.plot.panels()
    ax.errorbar([1, 2], [3, 5], [0.5, 0.25], label="mean")
    ax.set(xlabel="size", ylabel="$\\sqrt{x}$")
    Paper("li2008", output=str(tmp_path)).figure(figure, "fig01_a", "A.", {"x": [1, 2]})
    pdf = (tmp_path / "figures/quick/li2008/fig01_a.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


@pytest.mark.parametrize("name", papers.names())
def test_every_column_of_the_committed_numbers_is_explained(name):
    files = set((shipped.ROOT / "data/full" / name).glob("*.csv"))
    assert files
    for path in files:
        meanings = columns.meanings(path, papers.published(name)["columns"])
        assert [column for column, text in meanings.items() if not text] == [], path.name


def test_all_text_stays_text(page, index):
    page.goto(index.as_uri())
    for place in [
        ".card h3",
        ".question",
        ".film figcaption",
        ".result figcaption",
        ".readings li",
    ]:
        expect(page.locator(place).first).to_contain_text(HOSTILE)
    assert page.locator("img").count() == 2 and page.title().startswith("swarmlab")


def test_the_committed_report_is_current_and_fits_a_phone(page, tmp_path):
    committed = shipped.ROOT / "figures" / "full"
    assert report.text(committed) == (committed / "index.html").read_text(encoding="utf-8")
    page.set_viewport_size({"width": 340, "height": 700})
    page.goto((committed / "index.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    expect(page.locator(".film canvas[data-time]")).to_have_count(len(papers.names()))

"""The report, as a browser shows it."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks import populations
from jaxtrack import Track

from .known import individual, study

HOSTILE = '</script><img src=x onerror="alert(1)">$\\frac$'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    pair, _ = populations.companions(0)
    animals = [
        individual(track, resident=True) for track in (replace(pair[0], id=HOSTILE), pair[1])
    ]
    animals += [individual(populations.forager(seed, 3)[0]) for seed in range(2)]
    animals.append(individual(replace(populations.migrant(0)[0], id="=1+1")))
    out = tmp_path_factory.mktemp("study")
    study(animals, {"sex": ["<b>F", "M", "<b>F", "M", "M"]}, by="sex").save(out)
    return out


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("a browser: put chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser, folder):
    """At a phone's width. Any error, dialog or request for another file fails the test."""
    page, faults = browser.new_page(viewport={"width": 360, "height": 740}), []
    address = (folder / "report.html").as_uri()
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda r: r.url.startswith((address, "data:")) or faults.append(r.url))
    page.goto(address)
    yield page
    page.close()
    assert not faults


def picture(page):
    return page.evaluate(
        "new Promise(done => requestAnimationFrame(() => done(document.querySelector('#map').toDataURL())))"
    )


def test_the_map_works_from_the_keyboard_and_the_pointer(page):
    seen = [whole := picture(page)]

    def changes(action, *arguments):
        action(*arguments)
        seen.append(picture(page))
        return seen[-1] != seen[-2]

    for _ in range(page.locator("nav a").count() + 1):
        page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.id") == "map"
    assert all(changes(page.keyboard.press, key) for key in ("ArrowLeft", "+", "ArrowUp", "-", "0"))
    assert seen[-1] == whole
    page.hover("#map")
    page.mouse.down()
    box = page.locator("#map").bounding_box()
    assert changes(page.mouse.move, box["x"] + 150, box["y"] + 150)
    page.mouse.up()
    assert changes(page.click, "#closer") and changes(page.click, "#whole")
    for control in ("[data-layer=pooled]", "[data-switch=M]"):
        assert changes(page.press, control, "Space") and changes(page.press, control, "Space")
    assert changes(page.select_option, "#find", "f1")
    assert changes(page.press, "#time", "Home")
    assert page.input_value("#time") == "0" and page.inner_text("#when") == "2024-05-01 00:00 UTC"


def test_it_fits_a_phone_and_users_text_stays_text(page, folder):
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.locator("h2").all_inner_texts()[:3] == [
        "What was found",
        "How far to trust it",
        "Map",
    ]
    assert page.locator("summary b").first.inner_text() == HOSTILE
    assert page.locator("img").count() == page.locator("figure").count() > 4
    assert "<b>F / M" in page.inner_text("main")
    assert "'=1+1" in pd.read_csv(folder / "individuals.csv").id.tolist()


def test_each_figure_is_saved_alone_and_a_rerun_leaves_none_that_is_stale(folder, tmp_path):
    out = shutil.copytree(folder, tmp_path / "out")
    names = {file.name for file in (out / "figures").glob("*.*")}
    assert {"map.pdf", "map.png", "ranges.pdf", "trips.pdf", "contacts.png"} <= names
    assert len(list((out / "figures/individuals").glob("*.svg"))) == 5

    walk = populations.wander(np.random.default_rng(0), 50, 10, 30)
    alone = study([individual(Track(60.0 * np.arange(50), walk))])
    alone.save(out)
    assert {file.stem for file in (out / "figures").rglob("*.*")} == {"map", "distance", "track"}
    assert not (out / "use.tif").exists() and "day and night" in alone.left_out

"""The replay's report, in a real browser."""

import os
import shutil

import pytest
import yaml
from replay_support import example, replay, rover_at_a_wall

from benchmarks.bags import drive, write_bag

playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright")

NAME = "</script><b id=markup>$data"
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if program is None:
        pytest.skip("needs chromium on PATH")
    with playwright.sync_playwright() as driver:
        # Chromium's sandbox does not start as root.
        yield driver.chromium.launch(
            executable_path=program, args=FLAGS, chromium_sandbox=os.geteuid() != 0
        )


@pytest.fixture
def page(browser):
    page, faults, requests = browser.new_page(), [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: faults.append(line.text) if line.type == "error" else None)
    page.on("request", lambda request: requests.append(request.url))
    yield page
    assert not faults
    assert all(url.endswith("report.html") or url.startswith("data:") for url in requests)


def test_the_slider_moves_the_tube_and_names_stay_text(page, tmp_path):
    scenario = example("planar_robot_faulty")
    file = shutil.copytree(scenario.path.parent, tmp_path / "copy") / "scenario.yaml"
    document = yaml.safe_load(file.read_text("utf-8"))
    for each in document["avoid"]:
        each["name"] = NAME + each["name"]
    file.write_text(yaml.safe_dump(document))
    summary = replay(write_bag(tmp_path / "<i id=markup>", drive(scenario, 140)), file)
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("#interventions button").count() == summary["interventions"] > 0
    assert NAME in page.inner_text("#interventions") and NAME in page.text_content("#scene")
    assert page.inner_text("#yaml") == summary["noise"]["yaml"]
    assert not page.locator("#markup").count()

    page.locator("#slider").fill("5")
    assert "open" in page.inner_text("#cycle")
    assert page.locator("#scene .tube.verified").count() == scenario.horizon + 1
    before = float(page.locator("#scene .tube").first.get_attribute("x"))
    for _ in range(10):
        page.press("#slider", "ArrowRight")
    assert float(page.locator("#scene .tube").first.get_attribute("x")) > before

    page.locator("#interventions button").first.click()
    assert summary["reasons"][0]["reason"] in page.inner_text("#cycle")
    page.select_option("#up", label="vx")
    page.check("#follow")
    assert "vx" in page.text_content("#scene")


def test_live_obstacles_are_drawn(page, tmp_path):
    replay(write_bag(tmp_path / "bag", rover_at_a_wall()), "rover")
    page.goto((tmp_path / "report.html").as_uri())
    page.locator("#slider").fill("20")
    walls, robot = (
        page.locator(f"#scene .{name}").bounding_box() for name in ("obstacle", "robot")
    )
    assert walls["x"] < robot["x"] < walls["x"] + walls["width"]
    assert walls["width"] / walls["height"] == pytest.approx(5 / 3, rel=0.1)

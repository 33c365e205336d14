"""Reports in a real browser."""

import csv
import json

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import cosim
from cosim.report.traces import Traces
from support import cli, mini, program, scenario_on

HOSTILE = "@<img/src/onerror-alert>$x$&\x1b:red:"


@pytest.fixture(scope="module")
def browser():
    path = program("chromium", "google-chrome", "chromium-browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


def opened(browser, folder):
    page, trouble = browser.new_page(), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("request", lambda request: request.url == (folder / "report.html").as_uri() or trouble.append(request.url))
    page.goto((folder / "report.html").as_uri())
    assert not trouble
    assert all(plot.bounding_box()["height"] > 150 for plot in page.locator("figure > svg").all())
    return page


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({}, ["tie680 closed safely", "against 90.0 A uncontrolled"]),
        ({"der.kva": 50}, ["did not close (timed out)", "kVA more"]),
    ],
)
def test_a_runs_report(browser, overrides, words, tmp_path):
    page = opened(browser, cosim.run("twin13", out=tmp_path, overrides=overrides, transport="inprocess").folder)
    assert all(each in page.inner_text("#verdict") for each in words)
    assert page.locator("figure > svg").count() == 6
    assert all(each in page.text_content(".gaps") for each in ("window", "armed", "measured", "The approach"))
    assert "tie680" in page.text_content("#map") and "operation_started" in page.inner_text("#events")


def test_a_sweeps_report(browser, tmp_path):
    cli(
        "sweep",
        "twin13",
        "--seeds",
        "2",
        "--vary",
        "der.kva=50,300",
        "--vary",
        "links.loss=0,0.1",
        "--set",
        "duration_s=10",
        "--out",
        tmp_path,
    )
    (tmp_path / "report.html").unlink()
    cli("report", tmp_path)
    page = opened(browser, tmp_path)
    assert "tie680 closed in 50 % (21.5 to 78.5) of 8 runs" in page.inner_text("#verdict")
    assert page.locator("figure > svg").count() == 2


def test_names_stay_text(browser, tmp_path):
    feeder = mini(tmp_path, f'New "Line.{HOSTILE}" bus1=a2 bus2={HOSTILE} linecode=oh length=0.01 units=km')
    name = json.dumps(HOSTILE)
    scenario = scenario_on(
        feeder, f"duration_s = 5\nder = [{{ bus = {name}, kva = 9 }}]\noperation = [{{ open = {name} }}]"
    )
    printed = (
        cli("run", scenario, "--out", tmp_path / "run", "--transport=inprocess").stdout
        + cli("log", tmp_path / "run").stdout
    )
    assert "\x1b" not in printed and HOSTILE.replace("\x1b", "\\x1b") in printed
    page = opened(browser, tmp_path / "run")
    assert page.locator("img").count() == 0 and "<img/src/onerror-alert>$x$&" in page.inner_text("#verdict")
    for table in ("pmu.csv", "plant.csv"):
        assert not [cell for cell in next(csv.reader((tmp_path / "run" / table).open())) if cell[0] in "=+-@"]
    assert f"{HOSTILE}.a.pu" in cosim.load(tmp_path / "run").pmu


def test_a_long_series_is_thinned_without_losing_its_peaks():
    t_s, traces = np.arange(108_000) / 30, Traces(0, 3600)
    values = np.sin(t_s)
    values[54_321] = 7
    for part in np.array_split(np.arange(len(t_s)), 11):
        traces.add(t_s[part], {"x": values[part]}, "t_s")
    assert len(traces("x")[1]) <= 1000 and (traces("x")[1].max(), traces("x")[1].min()) == (7, values.min())

"""Reports in a real browser."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import cosim
from cosim.record.layout import layout
from cosim.report.chart import Panel, chart
from cosim.report.drawing import Pen
from cosim.report.scale import Scale
from cosim.report.traces import Traces
from support import DATA, FEEDERS, cli, mini, program, scenario_on, study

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


def test_the_first_peak_is_shown_with_and_without_control(browser, tmp_path):
    run = cosim.run("twin13", out=tmp_path, overrides={"duration_s": 7}, transport="inprocess")
    page, (close,) = opened(browser, tmp_path), run.operations
    cells = page.locator("tr", has_text="First peak").locator("td").all_inner_texts()
    assert cells[1:] == [" ".join(f"{a:.1f}" for a in each) for each in (close.uncontrolled_surge_a, close.surge_a)]
    assert page.locator("#order tbody tr").count() == len(run.result.steps) and not page.locator(".caution").count()
    assert page.locator("#order").bounding_box()["y"] < page.locator("#map").bounding_box()["y"]


def test_violations_lead_the_report_and_are_marked(browser, tmp_path):
    scenario = scenario_on(Path(shutil.copy(FEEDERS / "riverbend.dss", tmp_path)), 'operation = [{ close = "tie" }]')
    settings = {"relay.max_angle_deg": 10, "relay.max_voltage_pu": 0.1, "duration_s": 8}
    settings |= {"controller.mode": "none", "controller.checks": False}
    page = opened(browser, cosim.run(scenario, out=tmp_path / "run", overrides=settings, transport="inprocess").folder)
    assert page.inner_text("#verdict").startswith("NOT SAFE")
    assert page.locator("#violations td").all_inner_texts()[:5] == ["1", "trip", "recloser.nrecloser", "194 A", "170 A"]
    assert page.inner_text("#order .caution").startswith("DO NOT CARRY OUT")
    assert all(each in page.text_content("#grid") for each in ("1 trip", "Loading", "Voltage", "relay.sbreaker"))
    assert "nrecloser tripped at" in page.inner_text("#events")
    mark, before, after = (
        page.locator("#map").get_by_text(text, exact=True).bounding_box() for text in ("1", "n1", "n2")
    )
    assert before["x"] < mark["x"] < after["x"] and abs(mark["y"] - after["y"]) < 50


def test_all_that_a_violation_can_name_has_a_place_on_the_map():
    plan = study("regulated")
    saved, network = layout(plan.feeder, plan.channels), plan.feeder.network
    assert {*network.loads.names, *(each.name for each in (*network.elements, *network.regulators))} <= {
        *saved["places"]
    }
    assert [saved["buses"][at] for at in saved["places"]["line.tie"]] == saved["switches"]["tie"]["buses"]


def test_a_released_folders_report_claims_the_window_alone(browser, tmp_path):
    page = opened(browser, cosim.write_report(shutil.copytree(DATA / "format1" / "run", tmp_path / "run")).parent)
    assert "window alone" in page.inner_text("#verdict").splitlines()[0]
    assert not page.locator("#verdict.good, #order").count() and "Loading" not in page.text_content("#grid")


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


def test_a_line_is_drawn_where_its_axes_say(browser):
    panel = Panel(Scale(0, 10), "y", low=-1, high=1)
    panel.plot([2, 4, 5, 6, 8], [0.5, 0, np.nan, 0, -0.5], Pen("red"))
    page = browser.new_page()
    page.set_content(str(chart([[panel]], "x")))
    box = page.locator("path[stroke=red]").evaluate("path => path.getBoundingClientRect().toJSON()")
    for text, side, start, size in (
        ("2", "left", "x", "width"),
        ("8", "right", "x", "width"),
        ("0.5", "top", "y", "height"),
        ("−0.5", "bottom", "y", "height"),
    ):
        tick = page.get_by_text(text, exact=True).bounding_box()
        assert box[side] == pytest.approx(tick[start] + tick[size] / 2, abs=2)


@pytest.mark.parametrize("values", [[], [np.nan], [0, 0], [60, 60], [59.99991, 60.00002], [-3e7, 1e-9], [1e-30, 2e-30]])
def test_any_values_get_distinct_ticks_that_read_true(values):
    scale = Scale.around(np.array(values, float))
    ticks = scale.ticks(6)
    assert 2 <= len(set(ticks.values())) == len(ticks) <= 7
    assert [float(text.replace("−", "-")) for text in ticks.values()] == pytest.approx(list(ticks), rel=1e-12)

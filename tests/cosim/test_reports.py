"""Reports in a real browser, the log viewer, and run folders read back."""

import csv
import json
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import cosim
from cosim.record import series
from cosim.report.traces import Traces
from support import DATA, cli, mini, program, quick, scenario_on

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
    printed = cli("run", scenario, "--out", tmp_path / "run").stdout + cli("log", tmp_path / "run").stdout
    assert "\x1b" not in printed and HOSTILE.replace("\x1b", "\\x1b") in printed
    page = opened(browser, tmp_path / "run")
    assert page.locator("img").count() == 0 and "<img/src/onerror-alert>$x$&" in page.inner_text("#verdict")
    for table in ("pmu.csv", "plant.csv"):
        assert not [cell for cell in next(csv.reader((tmp_path / "run" / table).open())) if cell[0] in "=+-@"]
    assert f"{HOSTILE}.a.pu" in cosim.load(tmp_path / "run").pmu


def test_log_filters_and_defaults_to_the_latest_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "no run under" in cli("log", status=2).stderr
    for scenario in ("twin37", "twin13"):
        cosim.run(scenario, transport="inprocess", report=False)
    assert [line.split()[3] for line in cli("log", "--source", "switch").stdout.splitlines()] == ["armed", "commanded"]
    events = json.loads(cli("log", "--event", "dispatch,closed", "--since", "2", "--until", "3", "--json").stdout)[
        "events"
    ]
    assert [(event["t_s"], len(event["kw"])) for event in events] == [(2, 14), (3, 14)]


def test_a_long_series_is_thinned_without_losing_its_peaks():
    t_s, traces = np.arange(108_000) / 30, Traces(0, 3600)
    values = np.sin(t_s)
    values[54_321] = 7
    for part in np.array_split(np.arange(len(t_s)), 11):
        traces.add(t_s[part], {"x": values[part]}, "t_s")
    assert len(traces("x")[1]) <= 1000 and (traces("x")[1].max(), traces("x")[1].min()) == (7, values.min())


def test_the_csv_formatter_agrees_with_pythons():
    random = np.random.default_rng(1)
    table = random.normal(size=(50, 20)) * 10.0 ** random.integers(-9, 6, (50, 20))
    table[0, :4] = 0, -1e-9, 9.99999999, -100
    expected = "".join(",".join(f"{round(x, 7) + 0.0:.7f}" for x in row) + "\n" for row in table.tolist())
    assert series._text(table).decode() == expected
    assert series._text(np.array([[1, np.nan, np.nan]])) == b"1.0000000,,\n"


def test_a_format_1_run_folder_always_opens(tmp_path):
    run = cosim.load(shutil.copytree(DATA / "format1" / "run", tmp_path / "run"))
    assert run.ok and (run.operations[0].outcome, run.operations[0].phases) == ("closed", ["a", "b", "c"])
    assert len(run.pmu["a2.a.pu"]) == len(run.plant["der.b2.a.kw"]) == 50 and run.events[-1]["event"] == "run_ended"
    assert "tie, inside its window" in cli("log", run.folder).stdout
    cli("report", run.folder)
    assert "tie closed safely" in (run.folder / "report.html").read_text()
    assert quick(DATA / "format1" / "run" / "scenario.toml")["ok"]


def test_a_format_1_scenario_always_runs():
    assert [record["outcome"] for record in quick(DATA / "format1" / "scenario.toml")["operations"]] == [
        "closed",
        "opened",
    ]


def test_the_public_api():
    assert all(getattr(cosim, name) for name in cosim.__all__) and len(cosim.__all__) == 11

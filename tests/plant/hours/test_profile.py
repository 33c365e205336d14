"""A profile reads the same however it was saved, and whatever is unclear in it is named."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from cosim_plant.errors import InputError
from cosim_plant.hours.profile import read_profile

KW = [round(900.5 + 25 * (hour % 24) + hour, 1) for hour in range(48)]
START = datetime(2024, 3, 14)


def rows(pattern, number=str, separator=",", start=START, step=timedelta(hours=1), values=KW):
    return [f"{(start + at * step).strftime(pattern)}{separator}{number(kw)}" for at, kw in enumerate(values)]


def read(folder, lines, encoding="utf-8", ending="\n"):
    (folder / "p.csv").write_bytes(ending.join(lines).encode(encoding))
    return read_profile(folder / "p.csv")


def european(kw):
    return f"{kw:,}".replace(",", " ").replace(".", ",").replace(" ", ".")


ISO = "%Y-%m-%d %H:%M"
SAVED = {
    "plain": ["time,kW", *rows(ISO)],
    "no heading": rows("%Y-%m-%dT%H:%M:%SZ"),
    "title, gaps and total": [
        "Feeder 12, March 2024",
        "",
        "time,kW",
        *"\n\n,\n".join(rows(ISO)).split("\n"),
        "Total,9",
    ],
    "semicolons": ["Zeit;Leistung (kW)", *rows("%d.%m.%Y %H:%M", european, ";")],
    "tabs": ["Time\tA", *rows("%m/%d/%Y %I:%M:%S %p", separator="\t")],
    "spaces": rows("%d/%m/%y %H:%M", separator="  "),
    "quoted": ['"when","kW"', *rows('"%a, %b %d, %Y %I %p"', lambda kw: f'"{kw:,}"')],
    "historian": ["Tag|Date|Time|Value|Quality", *rows("FDR12.P|%d-%b-%y|%H:%M:%S.000", lambda kw: f"{kw}|Good", "|")],
    "packed": rows("%Y%m%d%H%M"),
    "kvar too": ["time,kvar,kW", *rows(ISO, lambda kw: f"7,{kw}")],
    "newest first": rows(ISO)[::-1],
    "hour of day": ["date,hour,kW", *(f"2024-03-{14 + at // 24},{at % 24},{kw}" for at, kw in enumerate(KW))],
    "spreadsheet days": [f"{45365 + at / 24:.6f},{kw}" for at, kw in enumerate(KW)],
    "spreadsheet days, and times": [f"{45365 + at // 24},{at % 24}:00,{kw}" for at, kw in enumerate(KW)],
    "unix": [f"{1710374400 + 3600 * at},{kw} kW" for at, kw in enumerate(KW)],
    "quarters": rows(ISO, step=timedelta(minutes=15), values=[kw - dip for kw in KW for dip in (9, 0, 5, 2)]),
    "quarters' ends": rows(ISO, str, ",", START + timedelta(minutes=15), timedelta(minutes=15), np.repeat(KW, 4)),
    "clocks change": rows(f"{ISO}+01:00")[:9] + rows(f"{ISO}+02:00", start=START + timedelta(hours=1))[9:],
}


@pytest.mark.parametrize("name", SAVED)
def test_readings_with_times_are_scaled_to_their_peak(name, tmp_path):
    profile = read(tmp_path, SAVED[name])
    assert profile.multipliers == pytest.approx(np.array(KW) / max(KW))
    assert profile.start == START


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding(encoding, tmp_path):
    profile = read(tmp_path, ["Départ n° 3", "heure;puissance (kW)", *rows("%H:%M", european, ";")], encoding, "\r\n")
    assert profile.multipliers == pytest.approx(np.array(KW) / max(KW))


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n1.25\n2\n0",
        "Winter\nmultiplier\n0,5\n1,25\n2\n0\n\n",
        '"0,5"\n"1,25"\n"2"\n"0"',
        "load;\n0,5;\n1,250;\n2;\n0;",
        "50%\n125%\n200%\n0%",
        "hour,multiplier\n1,0.5\n2,1.25\n3,2\n4,0",
        "multiplier,Hour\n0.5,1\n1.25,2\n2,3\n0,4",
    ],
)
def test_multipliers_are_used_as_they_are(text, tmp_path):
    profile = read(tmp_path, [text])
    assert profile.multipliers.tolist() == [0.5, 1.25, 2, 0] and not profile.warnings


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (rows(ISO)[:5] + rows(ISO)[7:], r"gap between '2024-03-14 04:00' on line 5 and .* 2 missing, from 05:00"),
        (rows(ISO)[:5] + rows(ISO)[4:], "'2024-03-14 04:00' on line 6 repeats"),
        ([*rows(ISO)[:5], "2024-03-14 05:00,Bad", *rows(ISO)[6:]], r"line 6 \(2024-03-14 05:00\) has 'Bad'"),
        ([*rows(ISO)[:47], "2024-03-15 23:00,"], "line 48 .* has no value"),
        (["2024-03-41 00:00,5", *rows(ISO)[1:]], "on line 1 is not a date"),
        (rows("%d/%m/%Y %H:%M", start=datetime(2024, 2, 1))[:24], "could be 2024-02-01 or 2024-01-02"),
        (rows(ISO, lambda kw: f"{kw:,.0f}", ";"), "'1,004', whose ',' could mark decimals or thousands"),
        (rows(ISO, european), "several columns"),
        (["time,Ia,Ib", *rows(ISO, lambda kw: f"{kw},{kw}")], "'Ia', 'Ib'"),
        (rows(ISO, step=timedelta(hours=6)), "6 hours apart"),
        (rows(ISO, lambda kw: -kw), "above zero"),
        (["hour,kW", "1,500", "2,600", "4,700", "5,700"], "from hour 3"),
        (["kW", *map(str, KW)], "add a column of times"),
        (["hour,kW", "1,", "2,", "3,"], "no column of readings"),
        (["hour", "1", "2", "3"], "no column of readings"),
        (["nan", "1", "2"], "line 1 has 'nan'"),
        (["a title", "and no data"], "no column of numbers"),
        ([""], "empty"),
    ],
)
def test_nothing_is_guessed(lines, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, lines)


@pytest.mark.parametrize("first", ["", "about 0.6"])
def test_a_first_multiplier_that_is_lost_is_named(first, tmp_path):
    assert "line 2 is not counted" in read(tmp_path, ["multiplier", first, *["0.5"] * 23]).warnings[0]


def test_a_date_that_only_the_next_day_settles_is_named(tmp_path):
    profile = read(tmp_path, rows("%d/%m/%Y %H:%M", start=datetime(2024, 2, 1)))
    assert profile.start == datetime(2024, 2, 1)
    assert "could be 2024-02-01 or 2024-01-02; it is read day first" in profile.warnings[0]

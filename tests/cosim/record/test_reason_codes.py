"""Each reason has its code, and a record from before the codes is given the same one."""

import pytest

from cosim.record.upgrade import reason_code_of
from support import quick


def fault(kind, target, **more):
    return {"fault": [{"kind": kind, "target": target, **more}]}


@pytest.mark.parametrize(
    ("settings", "codes"),
    [
        ({}, [None]),
        ({"der__kva": 50}, ["out_of_reach"]),
        ({"controller__mode": "none"}, ["out_of_reach"]),
        ({"der": [{"bus": 1680, "kva": 3000}], "vvc": [], "controller__min_voltage_pu": 0.99}, ["voltage_limit"]),
        ({"relay__dwell_s": 60}, ["not_steady"]),
        ({"pmu__accuracy_deg": 0.17}, ["sensors_too_coarse"]),
        (fault("pmu_silent", 2680), ["no_measurement"]),
        ({"links__loss": 1}, ["link_down"]),
        ({"operation__max_current_a": 10}, ["overload"]),
        ({"operation": [{"open": "1632_1671"}, {"close": "tie680"}]}, ["would_isolate", "earlier_failed"]),
        (fault("breaker_stuck", "tie680"), ["breaker_stuck"]),
        ({"der__kva": 400, **fault("pmu_offset", 2680, deg=0.5)}, ["outside_window"]),
        ({"operation__at_s": 99}, ["run_ended"]),
    ],
    ids=str,
)
def test_codes(settings, codes):
    records = quick(duration_s=10, **settings)["operations"]
    assert [record["reason_code"] for record in records] == codes
    assert [reason_code_of(record["outcome"], record["safe"], record["reason"]) for record in records] == codes

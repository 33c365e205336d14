"""A sample of the campaign's drawn feeders, beyond those that the manual counts."""

import pytest

import campaign


@pytest.mark.parametrize("number", range(10_001, 10_013))
def test_no_plan_does_harm(number):
    assert not campaign.feeder_trial(number).breaks_promise


@pytest.mark.parametrize("number", [1, 13])
def test_the_run_reports_the_harm_that_opendss_finds(number):
    replayed = campaign.replay(number)
    assert replayed.in_opendss and replayed.in_opendss <= replayed.in_run

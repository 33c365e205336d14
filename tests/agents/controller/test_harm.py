from cosim_agents.controller.checks.harm import describe
from cosim_plant.limits.bounds import Breach


def test_a_slight_breach_has_the_digits_to_show_it():
    text = describe(Breach("voltage", "b1.a", 0.89981, 0.9, "pu"))
    assert text == "b1.a would be at 0.8998 pu, which is 0.0002 pu past its limit of 0.9000 pu"

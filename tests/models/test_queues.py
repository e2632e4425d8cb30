"""`ggc` and `network` against Erlang's formulas and the product form. tests/theory compares them with Ciw."""

import math

import numpy as np
import pytest

import gpuwarm as gw

ROUTING = [[0.1, 0.5, 0.3], [0, 0, 0.6], [0.2, 0, 0]]


def erlang_c(servers, load):
    """The chance of waiting in M/M/c, where `load` is the arrival rate over one server's rate."""
    top = load**servers / math.factorial(servers) / (1 - load / servers)
    return top / (top + sum(load**k / math.factorial(k) for k in range(servers)))


def assert_mean(values, expected):
    means = values.astype(float).mean(axis=1)
    assert abs(means.mean() - expected) < 4 * means.std() / math.sqrt(len(means))


def settled(model, observations, replications=400):
    values = gw.simulate(model, replications=replications, observations=observations, seed=5)
    return [x[:, observations // 3 :] for x in (values.values() if isinstance(values, dict) else [values])]


@pytest.mark.parametrize(("servers", "rho", "rate"), [(2, 0.5, 1), (4, 0.9, 3), (30, 0.8, 0.25)])
def test_ggc_against_erlang(servers, rho, rate):
    (waits,) = settled(gw.model("ggc", servers=servers, rho=rho, service_rate=rate, output="wait"), 6000)
    chance, drain = erlang_c(servers, servers * rho), servers * rate * (1 - rho)
    assert_mean(waits > 0, chance)
    assert_mean(waits > 1 / drain, chance / math.e)
    assert_mean(waits, chance / drain)


def test_ggc_with_one_server_is_gg1():
    laws = {"arrival": "erlang", "service": "hyperexponential", "initial": 6, "rho": 0.7}
    assert np.array_equal(
        *(settled(x, 60, 9)[0] for x in (gw.model("ggc", servers=1, **laws), gw.model("gg1", **laws)))
    )


def test_ggc_serves_its_initial_customers_in_turn():
    model = gw.model("ggc", servers=3, initial=7, service="deterministic", output="wait")
    assert gw.simulate(model, observations=7, seed=1)[0].tolist() == [0, 0, 0, 1, 1, 1, 2]


@pytest.mark.parametrize("capacities", [None, 10**6], ids=["uniformised", "with clocks"])
def test_network_against_the_product_form(capacities):
    arrivals, rates, servers = [0.6, 0.2, 0], [0.7, 1, 0.3], [2, 1, 3]
    model = gw.model(
        "network", arrival_rates=arrivals, service_rates=rates, servers=servers, routing=ROUTING, capacities=capacities
    )
    loads = np.linalg.solve(np.eye(3) - np.transpose(ROUTING), arrivals) / rates
    for present, load, c in zip(settled(model, 300, 200), loads, servers, strict=True):
        assert_mean(present, load + erlang_c(c, load) * load / (c - load))


@pytest.mark.parametrize("scv", [0, 0.4, 3])
def test_one_station_against_pollaczek_khinchine_and_erlangs_loss_formula(scv):
    station = {"service_rates": 2, "routing": [], "service_scv": scv}
    (present,) = settled(gw.model("network", arrival_rates=1.2, **station), 150)
    assert_mean(present, 0.6 + 0.36 * (1 + scv) / 0.8)
    (present,) = settled(gw.model("network", arrival_rates=4, servers=2, capacities=2, **station), 30)
    assert_mean(present, 2 * (1 - 2 / 5))


@pytest.mark.parametrize("scv", [1, 0])
def test_a_profile_against_infinitely_many_servers(scv):
    """With services far shorter than an interval, the mean present is the arrival rate times the mean service."""
    station = {"arrival_rates": 1, "service_rates": 10, "servers": 6, "routing": [], "service_scv": scv}
    (present,) = settled(gw.model("network", arrival_profile=[1, 0, 3], interval=20, **station), 18)
    spill = 0.1 * (1 + scv) / 2 / 20
    for phase, (factor, earlier) in enumerate([(1, 3), (0, 1), (3, 0)]):
        assert_mean(present[:, phase::3], 0.1 * (factor + (earlier - factor) * spill))


def test_a_network_from_the_command_line(cli):
    settings = "arrival_rates=0.5,0", "service_rates=1,2", "routing=0,1;0,0", "capacities=inf,3"
    flags = [part for setting in settings for part in ("--set", setting)]
    printed = cli("detect", "network", *flags, "--method", "eickhoff", "--seed", 1, "--json").json
    assert [measure["measure"] for measure in printed["measures"]] == ["station1", "station2"]
    assert gw.model("network", routing="[[0,1,0], [0,0,1], [0,0,0]]") == gw.model("network")


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ({"service_rates": [1, 1]}, "routing must have 2 rows"),
        ({"arrival_rates": 1}, "one for each station"),
        ({"routing": [[0.6, 0.6, 0]] * 3}, "add up to at most 1"),
        ({"arrival_rates": [0, 0, 0]}, "nobody arrives"),
        ({"servers": 3, "capacities": 2}, "more servers than its capacity"),
        ({"interval": 1e9}, "another interval"),
    ],
)
def test_bad_networks_are_refused(parameters, complaint):
    with pytest.raises(gw.InputError, match=complaint):
        gw.model("network", **parameters)


def test_a_network_that_can_deadlock_gets_a_warning():
    model = gw.model("network", routing=ROUTING, capacities=4)
    assert "block each other" in str(gw.detect(model, method="eickhoff", max_observations=64, seed=1).warnings)

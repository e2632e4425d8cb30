"""Jackson's product form against a Markov chain, and the model `network` against it and against Ciw."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

import gpuwarm as gw
from gpuwarm import theory

JACKSON = {
    "arrival_rates": (0.5, 0.2, 0),
    "service_rates": (1.4, 0.5, 0.4),
    "servers": (1, 2, 3),
    "routing": ((0, 0.5, 0.3), (0.2, 0.1, 0.4), (0.25, 0, 0)),
}
FEEDFORWARD = ((0, 0.6, 0.3), (0, 0, 0.7), (0, 0, 0))


def means_by_markov_chain(arrivals, rates, servers, routing, size):
    """The stationary means of two stations, each cut off at `size` customers."""
    generator = sparse.lil_matrix((size * size, size * size))
    for state in product(range(size), repeat=2):
        for i, unit in enumerate(np.eye(2, dtype=int)):
            service = rates[i] * min(state[i], servers[i])
            moves = [(unit, arrivals[i]), (-unit, service * (1 - sum(routing[i])))]
            for move, rate in [*moves, (unit[::-1] - unit, service * routing[i][1 - i])]:
                if min(after := state + move) >= 0 and max(after) < size:
                    here = state[0] * size + state[1]
                    generator[after[0] * size + after[1], here] += rate
                    generator[here, here] -= rate
    generator[0] = 1
    masses = spsolve(generator.tocsr(), np.eye(1, size * size)[0]).reshape(size, size)
    return [masses.sum(axis=1) @ np.arange(size), masses.sum(axis=0) @ np.arange(size)]


def simulated_means(model, replications, observations, deleted):
    """Each station's mean, and its standard error."""
    data = gw.simulate(model, replications=replications, observations=observations, seed=1)
    means = np.array([values[:, deleted:].mean(axis=1, dtype=float) for values in data.values()])
    return means.mean(axis=1), stats.sem(means, axis=1)


def test_the_product_form_against_a_markov_chain():
    setting = {"arrival_rates": (0.3, 0.1), "service_rates": (1.2, 0.4), "servers": (1, 2)}
    setting["routing"] = (0.1, 0.6), (0.3, 0)
    means = gw.exact(gw.model("network", **setting)).steady_state
    assert list(means) == ["station1 mean", "station2 mean"]
    assert list(means.values()) == pytest.approx(means_by_markov_chain(*setting.values(), 36), rel=1e-6)


def test_the_model_has_the_product_form():
    model = gw.model("network", **JACKSON)
    means, errors = simulated_means(model, 512, 200, 40)
    assert (np.abs(means - list(gw.exact(model).steady_state.values())) < 4 * errors).all()
    assert (errors < 0.01 * means).all()


def test_an_overloaded_station_passes_on_only_its_capacity():
    model = gw.model("network", arrival_rates=(3, 0), service_rates=(1, 2), servers=(1, 1), routing=((0, 1), (0, 0)))
    assert gw.exact(model).status == gw.exact(model, value="station1").status == "no_steady_state"
    assert gw.exact(model, value="station2").steady_state == pytest.approx({"mean": 1})
    assert theory.steady_state(model, "mean", "station1") is None
    for value, false_stops in ((None, 2), ("station1", 2), ("station2", None)):
        score = gw.study(model, method="crossing", crossings=1, value=value, experiments=2, seed=1).score
        assert (score and score["false_stops"]) == false_stops


def test_a_load_of_exactly_one_is_not_stable():
    model = gw.model("network", arrival_rates=(0.3,), service_rates=(1,), servers=(1,), routing=((0.7,),))
    assert gw.exact(model).status == "no_steady_state"


def test_what_is_not_a_jackson_network(cli):
    assert gw.exact(gw.model("network", **JACKSON, service_scv=(1, 2, 1))).steady_state == {}
    assert gw.exact(gw.model("network", **JACKSON, arrival_profile=(0.5, 1))).status == "no_steady_state"
    with pytest.raises(gw.InputError, match="no exact results"):
        gw.exact(gw.model("network", **JACKSON, capacities=(9, 9, 9)))
    assert "station1" in cli("exact", "network", "--value", "station9").refusal
    assert "only one" in cli("exact", "mm1", "--value", "station1").refusal


def means_by_ciw(setting, seed, warm_up=200, until=3000):
    """Each station's time average, from every customer's stay, blocked time included."""
    import ciw

    def law(rate, scv):
        return ciw.dists.Gamma(1 / scv, scv / rate) if scv else ciw.dists.Deterministic(1 / rate)

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate) if rate else None for rate in setting["arrival_rates"]],
        service_distributions=list(map(law, setting["service_rates"], setting["service_scv"])),
        number_of_servers=list(setting["servers"]),
        queue_capacities=[most - busy for most, busy in zip(setting["capacities"], setting["servers"], strict=True)],
        routing=[list(map(float, row)) for row in setting["routing"]],
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(until + warm_up)
    areas = np.zeros(3)
    for stay in simulation.get_all_records(only=["service"]):
        areas[stay.node - 1] += max(min(stay.exit_date, until) - max(stay.arrival_date, warm_up), 0)
    return areas / (until - warm_up)


@pytest.mark.ci
@pytest.mark.parametrize(
    "changes",
    [
        {"service_scv": (2.5, 0, 0.3), "capacities": (np.inf,) * 3},
        {"service_scv": (0.5, 3, 0), "capacities": (4, 3, 3), "routing": FEEDFORWARD, "arrival_rates": (1.1, 0.3, 0.2)},
    ],
    ids=["general services", "blocking"],
)
def test_the_model_against_ciw(changes):
    pytest.importorskip("ciw")
    setting = JACKSON | changes
    theirs = np.array([means_by_ciw(setting, seed) for seed in range(24)])
    means, errors = simulated_means(gw.model("network", **setting), 512, 200, 20)
    errors = np.hypot(errors, stats.sem(theirs))
    assert (np.abs(means - theirs.mean(axis=0)) < 3.5 * errors).all()
    assert (errors < 0.03 * means).all()

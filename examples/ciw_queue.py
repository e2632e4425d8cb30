"""An M/M/3 queue in Ciw, which returns its records as they are.

Run it with: gpuwarm detect examples/ciw_queue.py:records --value waiting_time --replications 20
"""

import ciw


def network(servers):
    return ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.2)],
        service_distributions=[ciw.dists.Exponential(0.1)],
        number_of_servers=[servers],
    )


def records(seed, until, servers=3):
    ciw.seed(seed)
    simulation = ciw.Simulation(network(servers))
    simulation.simulate_until_max_time(until)
    return simulation.get_all_records()

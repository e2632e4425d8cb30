"""A walk-in clinic that never closes, in SimPy. Time is in minutes. docs/tutorial.md works through it.

Run it with: gpuwarm compare examples/clinic.py:clinic --vary nurses=3,4,5 --replications 30
"""

import random

import simpy


def clinic(seed, until, nurses=3):
    rng, env = random.Random(seed), simpy.Environment()
    staff = simpy.Resource(env, capacity=nurses)
    visits = []

    def patient(duration):
        arrived = env.now
        with staff.request() as turn:
            yield turn
            visits.append({"time": arrived, "wait": env.now - arrived})
            yield env.timeout(duration)

    def arrivals():
        while True:
            yield env.timeout(rng.expovariate(1 / 5))
            env.process(patient(duration=rng.expovariate(1 / 12)))

    env.process(arrivals())
    env.run(until)
    return visits

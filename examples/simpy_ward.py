"""A hospital ward in SimPy, with two measures: each patient's wait for a bed, and the beds in use. Time is in days.

Run it with: gpuwarm detect examples/simpy_ward.py:run --replications 20
"""

import random

import simpy


class Ward:
    def __init__(self, seed, beds, admissions=2.0, stay=10.0):
        self.env = simpy.Environment()
        self.beds = simpy.Resource(self.env, capacity=beds)
        self.waits = []  # (time of arrival, wait)
        self.occupancy = [(0, 0)]  # (time, beds in use), at each change
        self.env.process(self.arrivals(random.Random(seed), admissions, stay))

    def arrivals(self, rng, admissions, stay):
        while True:
            yield self.env.timeout(rng.expovariate(admissions))
            # A stay that is drawn on arrival is the same with any number of beds, which sharpens comparisons.
            self.env.process(self.patient(rng.expovariate(1 / stay)))

    def patient(self, stay):
        arrived = self.env.now
        with self.beds.request() as bed:
            yield bed
            self.waits.append((arrived, self.env.now - arrived))
            self.occupancy.append((self.env.now, self.beds.count))
            yield self.env.timeout(stay)
        self.occupancy.append((self.env.now, self.beds.count))


def run(seed, until, beds=24):
    ward = Ward(seed, beds)
    ward.env.run(until)
    return {"wait": ward.waits, "occupancy": ward.occupancy}

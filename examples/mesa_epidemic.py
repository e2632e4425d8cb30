"""An infection that becomes endemic, in Mesa: people catch it, recover, and can catch it again. A step is a day.

Run it with: gpuwarm detect examples/mesa_epidemic.py:run --replications 20
"""

import mesa


class Person(mesa.Agent):
    def __init__(self, model, infected):
        super().__init__(model)
        self.infected = infected

    def step(self, risk, recovery):
        if self.random.random() < (recovery if self.infected else risk):
            self.infected = not self.infected


class Epidemic(mesa.Model):
    def __init__(self, people=50, contact=0.1, outside=0.002, recovery=0.05, seed=None):
        super().__init__(seed=seed)
        self.contact, self.outside, self.recovery = contact, outside, recovery
        for number in range(people):
            Person(self, infected=number == 0)
        self.infected = 1
        self.datacollector = mesa.DataCollector({"infected": "infected"})

    def step(self):
        self.datacollector.collect(self)
        risk = self.outside + self.contact * self.infected / len(self.agents)
        self.agents.do("step", risk, self.recovery)
        self.infected = sum(person.infected for person in self.agents)


def run(seed, until, **parameters):
    model = Epidemic(seed=seed, **parameters)
    for _ in range(until):
        model.step()
    return model.datacollector.get_model_vars_dataframe()

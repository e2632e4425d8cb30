"""Gives each GPU of a cluster to one worker."""

import socket
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

from gpuwarm import backends


def visible_gpus() -> list[Hashable]:
    """A name for each GPU that this process sees, in CUDA's order. Other processes know it by the same name."""
    from gpuwarm.backends.cuda import devices

    try:
        cupy = devices.library()
        return [(socket.gethostname(), devices.identity(cupy, number)) for number in range(devices.count(cupy))]
    except backends.Unavailable:
        return []


@dataclass
class Assignment:
    """Plain workers all see the same GPUs in the same order, and dask-cuda's each see a different one first.

    Either way, a worker takes the first of its GPUs that no other has taken.
    """

    visible: dict[str, Sequence[Hashable]] = field(default_factory=dict)
    """By the worker's address."""
    devices: dict[str, int] = field(default_factory=dict)
    """For the workers that have a GPU, their own number for it."""

    def update(self, visible: Mapping[str, Sequence[Hashable]]) -> None:
        """These are now all the workers. Those that stay keep their GPUs."""
        self.visible = dict(visible)
        self.devices = {worker: number for worker, number in self.devices.items() if worker in visible}
        taken = {visible[worker][number] for worker, number in self.devices.items()}
        for worker in sorted(visible.keys() - self.devices.keys(), key=lambda name: (len(visible[name]), name)):
            if free := [number for number, gpu in enumerate(visible[worker]) if gpu not in taken]:
                self.devices[worker] = free[0]
                taken.add(visible[worker][free[0]])

    def eligible(self, needs_gpu: bool) -> list[str]:
        """The workers for a task that suits a GPU. Those left over beside a GPU would only hold the run up.

        Workers that see no GPU take part on their CPUs, unless the task needs a GPU and others have one.
        """
        if needs_gpu and self.devices:
            return list(self.devices)
        return [worker for worker, gpus in self.visible.items() if worker in self.devices or not gpus]

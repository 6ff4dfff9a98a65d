"""What the two simulators of wide circuits share: the channels of only those gates that are used."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from zne_exp.devices.device import Site
from zne_exp.devices.experiment import Task
from zne_exp.simulators.exact import Floats
from zne_exp.simulators.pauli.channels import Channels, TwirledChannels
from zne_exp.simulators.simulator import NoiseSource, Simulator


class _BothChannels(NamedTuple):
    plain: Channels
    twirled: Channels


class WideSimulator(Simulator):
    @cached_property
    def channels(self) -> _BothChannels:
        """The channels of the experiment's gates, and their means over twirls."""
        return _channels(self.source, self.qubits, frozenset(gate[:2] for gate in self.experiment.gates))

    @cached_property
    def offsets(self) -> Floats:
        """The mean sign that is read from each qubit when it is fully mixed."""
        return np.array([np.subtract(*self.channels.plain.readout(q))[0] for q in range(len(self.qubits))])

    def is_averaged(self, task: Task) -> bool:
        """Return whether the mean over the twirls of a task's circuit may stand in for the task."""
        return task.twirl is not None and self.source.averages_twirls


@lru_cache(maxsize=4)
def _channels(source: NoiseSource, qubits: tuple[int, ...], sites: frozenset[Site]) -> _BothChannels:
    """They are cached because a scan's circuits share them."""
    noise = source.noise(qubits, sites)
    return _BothChannels(Channels(noise, len(qubits)), TwirledChannels(noise, len(qubits)))

"""Counts on their way from a job or a file to the experiment that wants them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from zne_exp.devices.counts import Counts

if TYPE_CHECKING:
    from zne_exp.backends.jobs.circuits import JobCircuit
    from zne_exp.backends.jobs.ledger import Readout


class Delivery(dict["JobCircuit", Counts]):
    """The counts of some circuits, with the job that ran them and the device's readout errors at the time."""

    def __init__(self, counts: Mapping[JobCircuit, Counts], job: str = "", readout: Readout = ()) -> None:
        super().__init__(counts)
        self.job, self.readout = job, readout

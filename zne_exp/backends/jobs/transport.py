"""What the job runner needs from a vendor. To add a vendor, subclass `Transport`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from zne_exp.devices.counts import Counts
from zne_exp.support.errors import InputError

if TYPE_CHECKING:
    from zne_exp.backends.base import Context
    from zne_exp.backends.jobs.circuits import JobCircuit
    from zne_exp.backends.jobs.ledger import JobRecord, Ledger, Readout
    from zne_exp.backends.spending import Cost

Job = Any
"""The vendor's handle on a job. Its method `job_id()` returns the vendor's name for it."""


class Load(NamedTuple):
    """What some circuits ask of a job."""

    circuits: float = 0
    shots: float = 0
    gates: float = 0
    seconds: float = 0
    megabytes: float = 0


UNLIMITED = Load(*[math.inf] * len(Load._fields))


class Limits(NamedTuple):
    """How much a device takes in one job, and in one circuit."""

    most: Load = UNLIMITED
    """The device refuses more."""
    usual: Load = UNLIMITED._replace(circuits=100)
    """A new job begins here, so that a failure loses little. A larger case stays whole up to `most`."""
    in_memory: Load = UNLIMITED._replace(gates=1_000_000)
    """A case above this is divided if it can be, since all circuits of a job are built at once."""
    overhead: float = 0.0
    """The seconds of device time that a job takes besides its shots."""
    advice: Mapping[str, str] = {}
    """By a field of `Load`, what to change if a case has too much of it."""
    fewest_shots: int = 1
    most_shots: float = math.inf
    """Of one circuit. More are taken in parts."""
    most_gates: float = math.inf
    """Of one circuit."""


ONE_CASE = Limits(usual=Load(), in_memory=UNLIMITED._replace(gates=250_000))
"""For a device that is waited for: each case is a job, and its counts are kept before the next begins."""


class Failure(NamedTuple):
    """Stands in the place of counts, for a circuit that failed while others of its job did not."""

    reason: str


class Delivery(dict["JobCircuit", Counts]):
    """The counts of some circuits, with the job that ran them and the device's readout errors at the time."""

    def __init__(self, counts: Mapping[JobCircuit, Counts], job: str = "", readout: Readout = ()) -> None:
        super().__init__(counts)
        self.job, self.readout = job, readout


class RefusedError(InputError):
    """The service answered, and asking again in this run would not change the answer."""


class NotSentError(InputError):
    """A submission is known to have made no job."""


class JobFailedError(Exception):
    """A job ended without counts. The message continues the words "Job 123", as in "was cancelled"."""


class LookupFailedError(Exception):
    """A job or its result was not found, though it may exist. The message continues the words "Job 123"."""


class Transport(ABC):
    """Submits, finds and reads one device's jobs. It keeps no record of them: the runner does."""

    name: str
    """The device's name, for messages."""
    is_local: bool = False
    """Whether jobs end with this process. Each is then collected before the next is sent, and one that
    failed or was cut off is run again unasked."""
    finds_by_tag: bool = False
    """Whether `find` works without a job's id, so that finding nothing proves that nothing was sent."""
    remedies: Mapping[str, str] = {}
    """By a pattern in the reason why a job failed, what has to change before it is sent again."""
    takes_parameters: bool = False
    """Whether `submit` sends circuits that differ only in angles as one template. It gets them in a row."""

    @property
    def limits(self) -> Limits:
        return Limits()

    @abstractmethod
    def submit(self, circuits: Sequence[JobCircuit], record: JobRecord) -> Job:
        """Send circuits that have equal shots as one job, labelled with `record.tag` if the vendor allows.

        Raise `NotSentError` if it is certain that no job was made. After any other error there may be one.
        """

    def find(self, record: JobRecord) -> Job | None:
        """Return the job that an earlier run submitted, or None if there is no way to get it.

        Raise `LookupFailedError` if looking failed, and `JobFailedError` if it shows that the job did.
        """
        return None

    def has_ended(self, job: Job) -> bool:
        """Tell whether a job's result can be asked for. It always can if `counts` waits for the job."""
        return True

    @abstractmethod
    def counts(self, job: Job) -> object:
        """Return a list with each circuit's counts, as `Counts` or by bitstring, first bit rightmost.

        A circuit that failed by itself has a `Failure`.
        Raise `JobFailedError` if the job failed, `LookupFailedError` if the service has no result for it, and
        `RefusedError` if there is a result that could not be fetched.
        """

    # The rest is for what only some vendors have.

    def load(self, circuits: Sequence[JobCircuit]) -> Load:
        """Measure what circuits would ask of a job, in the units of `limits`."""
        return Load(len(circuits), sum(c.shots for c in circuits), sum(c.gate_count for c in circuits))

    def check(self, circuits: Sequence[JobCircuit], context: Context) -> None:
        """Raise `InputError`, before anything is paid, if the device would not run circuits as they are."""
        return

    def approve(self, cost: Cost, under_way: Sequence[JobRecord]) -> None:
        """Raise `InputError` if the account cannot pay for this much, on top of the jobs under way."""
        return

    @contextmanager
    def batch(self, cost: Cost, context: Context) -> Iterator[Transport]:
        """Yield the transport through which all the jobs of one purchase are submitted."""
        yield self

    def annotate(self, record: JobRecord, ledger: Ledger) -> None:
        """Fill in the instance and the calibration of a job that is about to be recorded and sent."""
        return

    def without_twins(self, job: Job, record: JobRecord, is_new: bool, context: Context) -> Job:
        """Cancel copies that the vendor's client made of a job, and return the one to wait for."""
        return job

    def calibration(self, job: Job, record: JobRecord, ledger: Ledger) -> tuple[Readout, str]:
        """Return the readout errors when a job ran, and the ledger's name for that calibration."""
        return [], ""

"""IonQ, through qiskit-ionq. Its `qis` and `native` backends share a name, and only one keeps folds."""

import math
from collections.abc import Sequence

from zne_exp.backends.jobs.circuits import JobCircuit
from zne_exp.backends.jobs.transport import Job, JobFailedError, Limits
from zne_exp.backends.outside.qiskit_transport import QiskitTransport

_ANY = (-math.inf, math.inf)
MS_RANGE = (("ms", ((_ANY, _ANY, (0.0, 0.25)),)),)
"""IonQ counts angles in whole turns."""
_MOST_SHOTS = 10_000


class IonQTransport(QiskitTransport):
    angles = MS_RANGE

    @property
    def limits(self) -> Limits:
        return super().limits._replace(most_shots=math.inf if self._is_simulator else _MOST_SHOTS)

    def traits(self) -> dict[str, object]:
        return super().traits() | {"gateset": self.backend.gateset()}

    def optimiser(self, circuits: Sequence[JobCircuit]) -> str:
        noise = self.options.get("noise_model", self.backend.options.get("noise_model", "ideal"))
        if self.backend.gateset() == "native" or (self._is_simulator and noise == "ideal"):
            return ""
        return "IonQ optimises circuits in its qis gates. Use get_backend(name, gateset='native')."

    def retrieve(self, job_id: str) -> Job | None:
        """Return an earlier job. The client tells of a failure only once, by raising on learning of it."""
        from qiskit_ionq.exceptions import IonQJobFailureError

        try:
            return super().retrieve(job_id)
        except IonQJobFailureError as failure:
            raise JobFailedError(f"failed ({failure.message})") from failure

    def counts(self, job: Job) -> object:
        try:
            return super().counts(job)
        except JobFailedError:
            self.retrieve(job.job_id())  # It raises with IonQ's reason.
            raise

    @property
    def _is_simulator(self) -> bool:
        return "simulator" in self.backend.name

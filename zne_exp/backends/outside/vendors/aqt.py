"""AQT, through qiskit-aqt-provider. Its target takes any angle, and its service does not."""

from zne_exp.backends.jobs.transport import Limits
from zne_exp.backends.outside.qiskit_transport import QiskitTransport
from zne_exp.devices.angles import PRESETS

_MOST_OPERATIONS = 2_000


class AQTTransport(QiskitTransport):
    angles = PRESETS["aqt"]

    @property
    def limits(self) -> Limits:
        return super().limits._replace(most_shots=self.backend.MAX_SHOTS, most_gates=_MOST_OPERATIONS - 1)

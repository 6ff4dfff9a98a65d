"""Any pytket backend, in pytket-qiskit's `TketBackend`.

That wrapper names a backend by its class, does not place qubits on the device's nodes, and keeps the handle
of only a job's first circuit. So circuits go to the pytket backend itself.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from zne_exp.backends.base import Context
from zne_exp.backends.jobs.circuits import JobCircuit
from zne_exp.backends.jobs.ledger import JobRecord
from zne_exp.backends.jobs.transport import Failure, Job
from zne_exp.backends.outside.identity import described
from zne_exp.backends.outside.qiskit_transport import QiskitTransport
from zne_exp.support.errors import InputError


class _Handles(NamedTuple):
    """A job: pytket has a handle for each circuit."""

    handles: Sequence[Any]

    def job_id(self) -> str:
        return json.dumps(list(map(str, self.handles)))


class TketTransport(QiskitTransport):
    def traits(self) -> dict[str, object]:
        found, info = super().traits(), self._inner.backend_info
        if info is not None:
            found["device"] = [info.name, info.device_name]
        if (model := getattr(self._inner, "_noise_model", None)) is not None:  # pytket's own Aer.
            found["noise"] = described(model)
        return found | ({"pass": type(self._pass).__name__} if self._pass else {})

    def optimiser(self, circuits: Sequence[JobCircuit]) -> str:
        longest = max(circuits, key=lambda circuit: circuit.gate_count)
        if self._pass and self._converted(longest).n_2qb_gates() < self.build(longest).num_nonlocal_gates():
            return "The TketBackend's comp_pass cancels gates. Leave it out."
        return ""

    def check(self, circuits: Sequence[JobCircuit], context: Context) -> None:
        super().check(circuits, context)
        for circuit in {circuit.shape: circuit for circuit in circuits}.values():
            converted = self._converted(circuit)
            for predicate in self._inner.required_predicates:
                if not predicate.verify(converted):
                    raise InputError(f"Nothing was submitted: a circuit fails the backend's {predicate}.")

    def submit(self, circuits: Sequence[JobCircuit], record: JobRecord) -> Job:
        converted = list(map(self._converted, circuits))
        return _Handles(self._inner.process_circuits(converted, n_shots=circuits[0].shots, **self.options))

    def retrieve(self, job_id: str) -> Job | None:
        from pytket.backends import ResultHandle

        if not (self._inner.persistent_handles and job_id.startswith("[")):
            return None
        job = _Handles([ResultHandle.from_str(text) for text in json.loads(job_id)])
        self._inner.circuit_status(job.handles[0])  # It raises if the handle is not known.
        return job

    def has_ended(self, job: Job) -> bool:
        states = {self._inner.circuit_status(handle).status.name for handle in job.handles}
        return states <= {"COMPLETED", "ERROR", "CANCELLED"}

    def read(self, job: Job) -> object:
        counts: list[object] = []
        for handle in job.handles:
            if (status := self._inner.circuit_status(handle)).status.name != "COMPLETED":
                counts.append(Failure(status.message or status.status.name.lower()))
                continue
            tallies = self._inner.get_result(handle).get_counts()  # The first bit is first.
            counts.append({"".join(map(str, bits[::-1])): count for bits, count in tallies.items()})
        return counts

    def _converted(self, circuit: JobCircuit) -> Any:
        from pytket import OpType, Qubit
        from pytket.extensions.qiskit import qiskit_to_tk

        built = self.build(circuit)
        gate_sets = (getattr(predicate, "gate_set", None) for predicate in self._inner.required_predicates)
        if any(gates and OpType.Barrier not in gates for gates in gate_sets):
            built.data = [item for item in built.data if item.name != "barrier"]
        converted = qiskit_to_tk(built)
        if self._pass:
            self._pass.apply(converted)
        elif nodes := getattr(getattr(self._inner.backend_info, "architecture", None), "nodes", None):
            converted.remove_blank_wires()
            by_index = {Qubit(node.index[0]): node for node in nodes}  # As the wrapper's target numbers them.
            converted.rename_units(
                {qubit: by_index[qubit] for qubit in converted.qubits if qubit in by_index}
            )
        return converted

    @property
    def _inner(self) -> Any:
        return self.backend._backend

    @property
    def _pass(self) -> Any:
        return getattr(self.backend, "_comp_pass", None)

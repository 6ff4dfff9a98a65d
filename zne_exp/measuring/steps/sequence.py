"""Planning: from one compiled circuit to all that is run for it, step by step."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from qiskit import QuantumCircuit

from zne_exp.backends.base import Backend
from zne_exp.circuits.family import Workload
from zne_exp.circuits.gates import Gate
from zne_exp.devices.compiled import Compiled
from zne_exp.devices.timing import Timing
from zne_exp.measuring.allocation import budget_for
from zne_exp.measuring.batch import Batch, CircuitGroup
from zne_exp.measuring.decay import has_long_wait, mean_decay
from zne_exp.measuring.diagnostics import NOT_AMPLIFIED
from zne_exp.measuring.gate_table import GateTable
from zne_exp.measuring.layers.cut import layers_of, native_gates
from zne_exp.measuring.protocol import Protocol, item_key
from zne_exp.measuring.records import AddedCircuit
from zne_exp.measuring.steps.base import Technique, overrides
from zne_exp.measuring.steps.bases import in_their_bases
from zne_exp.measuring.steps.readout import with_calibration
from zne_exp.measuring.steps.references import references_for, with_references
from zne_exp.measuring.user_circuits import UserCircuits, as_qiskit
from zne_exp.support.errors import InputError
from zne_exp.support.identity import derive_rng, numbered
from zne_exp.tables.store import Point

_MOST_TWIRLS = 4096
_MOST_GATES = 6_000_000
"""Of all of a case's twirls before folding, so that they fit in memory and in a few jobs."""
_MOST_SIMULATED_DYNAMIC = 96
"""Each twirl of a dynamic circuit takes a simulation of its own."""
_LONG_WAIT = (
    "A qubit waits for microseconds with no echo. Unless it waits along Z, a slow detuning then makes its "
    "decay no exponential, and the estimate may fall short by more than its range. An x in the middle of the "
    "delay would echo that."
)
_NO_DELAYS = (
    "Delays are left out, since {} does not run them or has no dt. Pulses between them lose their spacing. "
    "If they are in dt, give them in ns instead."
)


def prepare(
    workload: Workload,
    compiled: Compiled,
    protocol: Protocol,
    points: Iterable[Point],
    backend: Backend,
    warn: Callable[[str], None] = lambda message: None,
) -> Batch:
    """Divide the shots, and make every circuit that these points need, with its seeds.

    A step treats all the circuits that come before it, so references are folded and twirled too.
    """
    _check_timing(compiled, backend, warn)
    observable, steps, table = workload.observable, protocol.way.steps, GateTable(compiled.errors)
    timing = Timing(backend.device, compiled.device_qubits, backend.gains_from_decoupling)
    circuit_stream = (protocol.seed, workload.key)
    shots_stream = (protocol.seed, backend.label, item_key(workload), *filter(None, [protocol.additions]))
    twirls, calibrates = bool(protocol.twirls), protocol.readout_correction == "measured"

    decays = steps.term_decays(compiled, tuple(term.basis for term in observable.terms))
    decay = mean_decay(decays, observable)
    added = _added_circuits(protocol, UserCircuits(compiled, table, timing), circuit_stream)
    references = references_for(compiled, observable, protocol.references, decay)
    most_twirls = _most_twirls(backend, compiled, protocol)
    fewest_shots = backend.fewest_shots if protocol.twirls == "auto" else 1
    budget = budget_for(protocol, observable, decay, len(references), most_twirls, fewest_shots, len(added))

    factors = protocol.scale_factors
    batch = Batch(
        [], compiled, observable, table, budget, factors, decay, circuit_stream, shots_stream, timing, warn
    )
    batch = _with_own_circuits(batch, points, added)
    batch = with_references(batch, references)
    if protocol.amplifier:
        batch = protocol.amplifier.prepare(batch)
    else:
        batch = steps.folded(batch, protocol.folding, protocol.repetitions_per_fold, twirls, calibrates)
    for technique in protocol.technique:
        batch = _prepared_by(technique, batch)
    batch = in_their_bases(batch)
    batch = steps.twirled(batch, twirls, protocol.decoupling)
    batch = with_calibration(batch, steps.bit_preparer)
    return batch.with_groups(_finished(group, batch) for group in sorted(batch.groups, key=_place))


def _check_timing(compiled: Compiled, backend: Backend, warn: Callable[[str], None]) -> None:
    """Refuse dynamic operations that the backend lacks, and warn of what folding cannot amplify or keep."""
    if compiled.is_dynamic:
        backend.check_dynamic(compiled)
        warn(NOT_AMPLIFIED)
    if compiled.lost_delays:
        warn(_NO_DELAYS.format(backend.label))
    if backend.gains_from_decoupling and has_long_wait(compiled):
        warn(_LONG_WAIT)


def _added_circuits(
    protocol: Protocol, bridge: UserCircuits, stream: tuple[object, ...]
) -> list[tuple[list[Gate], AddedCircuit]]:
    """Ask each technique for its own circuits."""
    compiled, timing = bridge.compiled, bridge.timing
    found: list[tuple[list[Gate], AddedCircuit]] = []
    for technique in protocol.own_steps:
        if overrides(technique, "construct_circuits"):
            name = type(technique).__name__
            given = as_qiskit(list(native_gates(compiled.gates, compiled)), len(compiled.device_qubits))
            target, rng = timing.target() if timing.device else None, derive_rng("added", *stream, name)
            circuits = technique.construct_circuits(given, target, rng)
            if not isinstance(circuits, Iterable) or isinstance(circuits, QuantumCircuit):
                raise InputError(f"{name}.construct_circuits must return a list of circuits.")
            found += [bridge.added(one, number, name) for number, one in enumerate(circuits, len(found))]
    return found


def _with_own_circuits(
    batch: Batch, points: Iterable[Point], added: list[tuple[list[Gate], AddedCircuit]]
) -> Batch:
    """Start the batch with a group for the user's circuit, and each added one, in every factor and basis."""
    repetitions: dict[int, list[int]] = {}
    for point in sorted(points):
        repetitions.setdefault(batch.nominal_factors.index(point.scale_factor), []).append(point.repetition)
    budget, settings = batch.budget, batch.observable.settings
    return batch.with_groups(
        CircuitGroup(
            role="added" if other else "target",
            scale_factor=budget.factors[factor],
            basis=other.moved(setting.basis) if other else setting.basis,
            copies=int(budget.circuits[factor, number * len(settings) + position]),
            shots=budget.shots,
            added=other,
            repetitions=repetitions[factor],
            setting=position,
            gates=gates,
        )
        for factor in repetitions
        for number, (gates, other) in enumerate([(batch.compiled.gates, None), *added])
        for position, setting in enumerate(settings)
    )


def _most_twirls(backend: Backend, compiled: Compiled, protocol: Protocol) -> int:
    """Return how many circuits `twirls=auto` may make of one case."""
    if protocol.twirls != "auto":
        return 0
    gates = 5 * len(compiled.device_qubits) * len(layers_of(compiled))
    reasonable = None if backend.takes_parameters else backend.most_circuits
    if compiled.is_dynamic and not backend.drifts:
        reasonable = min(reasonable or _MOST_TWIRLS, _MOST_SIMULATED_DYNAMIC)
    return min(_MOST_TWIRLS, _MOST_GATES // gates, reasonable or _MOST_TWIRLS)


def _prepared_by(technique: Technique, batch: Batch) -> Batch:
    """Let a technique change the circuits, and check that it keeps the groups that have shots."""
    prepared, name = technique.prepare(batch), type(technique).__name__
    if not isinstance(prepared, Batch):
        raise InputError(f"{name}.prepare must return a Batch, not {type(prepared).__name__}.")
    if sorted(map(_place, batch.groups)) != sorted(map(_place, prepared.groups)):
        raise InputError(
            f"{name}.prepare must return one group for each that it is given. To run further circuits, "
            "return them from construct_circuits."
        )
    return prepared


def _place(group: CircuitGroup) -> tuple[bool, float, int, int, int, int]:
    """Return the key by which groups are put in order."""
    reference = group.answer.number if group.answer else -1
    added = group.added.number if group.added else -1
    is_last = group.role == "calibration"
    return is_last, group.scale_factor, group.repetitions[0], reference, added, group.setting


def _finished(group: CircuitGroup, batch: Batch) -> CircuitGroup:
    """Note the size of a group's circuits, and give each one its seeds."""
    is_calibration = group.role == "calibration"
    stream = ("calibration", *batch.shots_stream) if is_calibration else ("shots", *batch.stream_of(group))
    seed = numbered(*stream)
    seeds = [  # Stored seeds give the first copy no number.
        {r: seed(r, copy) if copy or is_calibration else seed(r) for r in group.repetitions}
        for copy in range(group.copies)
    ]
    # The twirls of a template all have its size, and making one takes time.
    alike = [mean for mean in group.means if mean is not None] if group.is_layered else group.orders
    longest = max(alike or group.orders[: group.folds], key=len)
    return replace(group, seeds=seeds, size=batch.table.size(longest))

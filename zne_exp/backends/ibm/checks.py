"""What must hold before anything is sent to IBM."""

from collections.abc import Callable

from zne_exp.backends.ibm.options import Options
from zne_exp.backends.jobs.circuits import JobCircuit
from zne_exp.devices.device import Device
from zne_exp.devices.experiment import Experiment
from zne_exp.devices.placement import dropped
from zne_exp.devices.selection import Selection
from zne_exp.support.errors import InputError


def check_allowance(seconds: float, left: float, queued: float) -> None:
    """IBM stops a job when the instance's time runs out, and bills what it has used."""
    if seconds + queued > left:
        waiting = f", of which about {queued:,.0f} s will go to jobs in the queue" if queued else ""
        raise InputError(
            f"Nothing was submitted: it takes about {seconds:,.0f} s of QPU time, and the instance has "
            f"{left:,.0f} s left{waiting}. Start with fewer repetitions or circuits, which a later run can "
            "add to, or choose another instance with backend.instance."
        )


def check_layout(
    experiment: Experiment, device: Device, options: Options, warn: Callable[[str], None]
) -> None:
    """Hold a layout, which may be an old one, to the present calibration."""
    compiled = experiment.compiled
    number = compiled.device_qubits.__getitem__
    couplings = {frozenset(map(number, gate.qubits)) for gate in compiled.gates if gate.name != "barrier"}

    def lost(selection: Selection) -> str:
        bad = dropped(device, selection)
        names = [f"qubit {qubit}" for qubit in sorted(bad.qubits.intersection(compiled.device_qubits))]
        return ", ".join(names + sorted(f"coupling {min(on)}-{max(on)}" for on in bad.couplings & couplings))

    if parts := lost(Selection()):
        raise InputError(
            f"Nothing was submitted: the layout of {experiment.name} uses {parts}, which {device.name} now "
            f"reports as broken. {_afresh(options)}"
        )
    if parts := lost(options):
        warn(
            f"The layout of {experiment.name} is fixed by earlier jobs, and uses {parts}, which the "
            f"calibration filter would now drop. {_afresh(options)}"
        )


def check_isa(circuit: JobCircuit, device: Device, options: Options) -> None:
    """Runtime's Sampler does not check that each gate exists on its qubits."""
    if problem := circuit.misfit(device.target):
        raise InputError(
            f"Nothing was submitted: a circuit does not fit {device.name}. {problem} {_afresh(options)}"
        )


def _afresh(options: Options) -> str:
    return f"backend.attempt={options.attempt + 1} measures everything afresh, on a new layout."

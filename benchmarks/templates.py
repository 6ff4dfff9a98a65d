"""Preparing a `robust` estimate of a wide circuit for a sampler, against samplomatic's twirls."""

import multiprocessing
import resource
import tempfile
import time
from contextlib import suppress
from functools import partial

import numpy as np
from qiskit import transpile
from qiskit.primitives import BaseSamplerV2

from benchmarks._hamiltonians import ising_steps
from benchmarks.harness import Result
from zne_exp import mitigate
from zne_exp.backends import Provider

BASIS = ["rz", "sx", "x", "cz"]


class _AllSent(BaseException):
    """Ends the run when it first waits for a result, by when it has handed over every job."""


class _Sampler(BaseSamplerV2):
    """Counts what it is given, and runs nothing."""

    templates = twirls = 0

    def run(self, pubs, *, shots=None):
        self.templates += len(pubs)
        self.twirls += sum(len(pub[1]) if isinstance(pub, tuple) else 1 for pub in pubs)
        return self

    def job_id(self):
        return str(self.twirls)

    def status(self):
        return "DONE"

    def result(self):
        raise _AllSent


_ising = partial(ising_steps, coupling=0.3, field=0.4)


def _prepare(circuit):
    sampler, width = _Sampler(), circuit.num_qubits
    line = [(qubit, qubit + 1) for qubit in range(width - 1)]
    device = Provider(sampler, basis=BASIS, coupling=line, submit=True)
    with tempfile.TemporaryDirectory() as folder, suppress(_AllSent):
        mitigate(circuit, f"Z{width // 2}", device, strategy="robust", total_shots=60_000, cache_dir=folder)
    return sampler


def _peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _ours(width, steps):
    _prepare(_ising(4, 1))  # It loads the libraries and the kernels.
    before = _peak_megabytes()
    start, sampler = time.process_time(), _prepare(_ising(width, steps))
    megabytes = before, _peak_megabytes() - before
    return time.process_time() - start, megabytes, sampler.templates, sampler.twirls


def _samplomatic(width, steps, twirls):
    """It makes as many twirls, but only of the unfolded circuit, and keeps nothing on disk."""
    from samplomatic import build
    from samplomatic.transpiler import generate_boxing_pass_manager

    start = time.process_time()
    circuit = _ising(width, steps)
    circuit.measure_all()
    _, samplex = build(generate_boxing_pass_manager().run(transpile(circuit, basis_gates=BASIS)))
    angles = samplex.sample(samplex.inputs(), num_randomizations=twirls)["parameter_values"]
    assert len(np.asarray(angles)) == twirls
    return time.process_time() - start


def run(quick: bool = False) -> list[Result]:
    width, steps = (20, 2) if quick else (100, 10)
    # The peak memory is the run's own in a fork of a new process. One that is spawned inherits our peak.
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        seconds, megabytes, templates, twirls = pool.apply(_ours, (width, steps))
    work = f"{width} qubits and {steps} Ising steps: {twirls:,} twirls in {templates} templates"
    return [
        Result(work, seconds, _samplomatic(width, steps, twirls), "samplomatic", floor=0.5),
        Result(
            f"its memory, beside {megabytes[0]:.0f} MB of libraries",
            megabytes[1],
            500,
            "the limit",
            "MB",
            floor=1.0,
        ),
    ]

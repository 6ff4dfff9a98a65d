"""A fake device's size and fingerprint, cached on disk because IBM's package is slow to import.

They are all that a run needs when its measurements are already stored.

Qiskit is imported late, so that a run whose measurements are stored starts without it.
"""

import hashlib
import sys
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from zne_exp.support.cache import load, save
from zne_exp.support.files import user_cache


class FakeSummary(NamedTuple):
    num_qubits: int
    fingerprint: str


def fake_summary(name: str) -> FakeSummary:
    """Return a fake device's size and fingerprint, from the cache if IBM's package is not yet imported.

    Once it is, the device itself is asked, since its snapshot can be refreshed within a process.
    """
    return _from_device(name) if "qiskit_ibm_runtime" in sys.modules else _cached(name)


def _from_device(name: str) -> FakeSummary:
    from zne_exp.devices.fakes import fake_device

    device = fake_device(name)
    return FakeSummary(device.num_qubits, device.fingerprint)


@cache
def _cached(name: str) -> FakeSummary:
    if (stamp := _stamp(name)) is None:
        return _from_device(name)
    file = user_cache() / "devices" / f"{stamp}.json"
    with suppress(OSError):
        if saved := load(file):
            return FakeSummary(*saved)
    summary = _from_device(name)
    with suppress(OSError):  # A read-only home costs only the next process's time.
        save(file, summary)
    return summary


def _stamp(name: str) -> str | None:
    """Digest the snapshot and the code that reads it. Return None if they are not where they should be."""
    qiskit, runtime, ours = map(_folder, ("qiskit", "qiskit_ibm_runtime", "zne_exp"))
    snapshot = sorted((runtime / "fake_provider/backends" / name.removeprefix("fake_")).glob("*.json"))
    code = [qiskit / "VERSION.txt", runtime / "VERSION.txt", *sorted(ours.glob("devices/*.py"))]
    code += sorted(ours.glob("support/*.py"))
    try:
        contents = [name.encode(), *(file.read_bytes() for file in [*snapshot, *code])]
    except OSError:
        return None
    return hashlib.blake2b(b"\0".join(contents), digest_size=16).hexdigest() if snapshot else None


def _folder(package: str) -> Path:
    spec = find_spec(package)
    return Path(spec.origin).parent if spec and spec.origin else Path()

"""The last release's fits as a peer, taken from git's history and run in a process of its own."""

import pickle
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from zne_exp.tables.measurements import Chunk

RELEASE = "7437b3d"

_SCRIPT = """
import pickle, sys, warnings
from zne_exp.extrapolation.names import resolve
from zne_exp.fitting import Fitter
from zne_exp.tables.measurements import Chunk
warnings.simplefilter("ignore")
model, tables = pickle.load(sys.stdin.buffer)
pickle.dump([Fitter(resolve(model))(Chunk(*one))[0] for one in tables], sys.stdout.buffer)
"""


def released_estimates(chunks: Sequence[Chunk], model: str) -> pd.DataFrame:
    """Fit each chunk by itself, and return all the estimates."""
    folder = Path("outputs/cache", RELEASE)
    if not (folder / "zne_exp").is_dir():
        archive = _output(["git", "archive", RELEASE, "zne_exp"], Path(__file__).parents[1])
        folder.mkdir(parents=True, exist_ok=True)
        _output(["tar", "-x"], folder, archive)
    given = pickle.dumps((model, [(chunk.measurements, chunk.terms) for chunk in chunks]))
    return pd.concat(pickle.loads(_output([sys.executable, "-c", _SCRIPT], folder, given)), ignore_index=True)


def _output(command: list[str], folder: Path, given: bytes = b"") -> bytes:
    return subprocess.run(command, cwd=folder, input=given, stdout=subprocess.PIPE, check=True).stdout

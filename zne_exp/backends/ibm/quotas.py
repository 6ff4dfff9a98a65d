"""What IBM's service allows, and what to do when it has stopped a job.

The figures are from quantum.cloud.ibm.com/docs/guides/job-limits and /max-execution-time.
"""

import re

from zne_exp.backends.jobs.transport import Limits, Load
from zne_exp.support.errors import InputError

MOST_IN_A_JOB = Load(
    circuits=float("inf"),
    shots=10_000_000,
    gates=5_000_000,  # IBM limits two-qubit gates and each qubit's instructions. This bounds both.
    seconds=10_000,  # IBM cancels and bills a job at 10,800, and our estimate may be a little low.
    megabytes=50,
)
USUAL_IN_A_JOB = Load(circuits=300, shots=1_000_000, gates=1_000_000, seconds=1_800, megabytes=25)
"""Well under the limits, so that a failure loses little."""
JOB_OVERHEAD = 2.0
"""Seconds, in IBM's formula for usage: the overhead, plus (delay + duration) for every shot."""

SHORTEST_BATCH = 600.0
"""Seconds that a Batch lives on the Open plan, which is assumed if the service does not say."""
BATCH_SHARE = 0.5
"""How much of a Batch's life may be QPU time. Its clock also runs between jobs."""

_REMEDIES = {
    r"\b1305\b|ran too long|max\w* execution time": (
        "IBM stopped it for running too long, and would do so again. Lower backend.shots_per_job or, if the "
        "job had a single case, shots."
    ),
    r"(usage|cost|instance|time) limit|quota|allocation|no more time": (
        "A new job would be stopped too. Wait until the instance has time again, raise its limit, or choose "
        "another with backend.instance."
    ),
    r"(session|batch).*(closed|expired|timed out|ttl)": "Its Batch ended first. Set backend.batch=false.",
}


def limits(shots_per_job: int) -> Limits:
    advice = {
        "shots": "Use fewer shots.",
        "gates": "Use fewer gates.",
        "seconds": "Use fewer shots, and more repetitions instead.",
        "megabytes": "Use fewer or lower scale factors, or leave backend.twirling off.",
    }
    return Limits(
        MOST_IN_A_JOB, USUAL_IN_A_JOB._replace(shots=shots_per_job), overhead=JOB_OVERHEAD, advice=advice
    )


def check_allowance(seconds: float, left: float, queued: float) -> None:
    """Refuse more than the instance has left, since IBM would stop the job and bill what it has used."""
    if seconds + queued > left:
        waiting = f", of which about {queued:,.0f} s will go to jobs in the queue" if queued else ""
        raise InputError(
            f"Nothing was submitted: it takes about {seconds:,.0f} s of QPU time, and the instance has "
            f"{left:,.0f} s left{waiting}. Start with fewer repetitions or circuits, which a later run can "
            "add to, or choose another instance with backend.instance."
        )


def remedy(problem: str) -> str:
    """Return what has to change before a job that ended this way is sent again, if anything."""
    return next((text for cause, text in _REMEDIES.items() if re.search(cause, problem, re.IGNORECASE)), "")

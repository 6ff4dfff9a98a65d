"""What IBM's service allows, and what to do when it has stopped a job.

The figures are from quantum.cloud.ibm.com/docs/guides/job-limits and /max-execution-time.
"""

from zne_exp.backends.jobs.transport import Load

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

REMEDIES = {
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
"""By a pattern in IBM's reason for stopping a job."""
ADVICE = {
    "shots": "Use fewer shots.",
    "gates": "Use fewer gates.",
    "seconds": "Use fewer shots, and more repetitions instead.",
    "megabytes": "Use fewer or lower scale factors, or leave backend.twirling off.",
}
"""By what a case has too much of."""

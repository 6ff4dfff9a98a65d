"""The expensive half of the pipeline: from circuits to the measurements table.

    protocol -> steps/ -> batch -> plan -> [ backend ] -> records, counts -> averages -> rows

The names here are what a technique or an amplifier of your own needs: see docs/guides/extending.md.
"""

from zne_exp.measuring.batch import Batch, CircuitGroup
from zne_exp.measuring.records import Sample
from zne_exp.measuring.steps.base import Amplifier, Technique

__all__ = ["Amplifier", "Batch", "CircuitGroup", "Sample", "Technique"]

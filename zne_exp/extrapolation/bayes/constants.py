"""The constants of the Bayesian fit and the range. Only grids and guards against overflow stand elsewhere.

Values are in half the span of the bounds, and scale factors in units of the first. m is the `misfit`.

Each says where it came from. "Tuned" ones are from a search, one constant at a time, on the simulated
devices and published hardware data of `python -m benchmarks._tuning`. Some were then moved a step, for a test
or for the width of H4's range. "Set" ones are round numbers that were chosen with the same data in view.
"""

# How values were measured.

TWIRLED_MISFIT = 0.1
"""The `misfit` of values whose layers were folded and twirled, and whose readout was corrected. Set."""
GATE_TWIRLED_MISFIT = 0.4
"""The same where single gates were folded, so that waiting qubits were not scaled evenly or twirled. Set."""
ODDS_POWER = 0.7
"""Odds that are said to be "times k" are multiplied by min(m, 1) to this power. Tuned."""
LARGEST_UNIT = 400
"""The unit is at most this many times the largest value or error: exp(6), which the fastest rate hides.

Otherwise ever more shots of a true zero would only make it look more like a signal that has died. Set.
"""
UNKNOWN_ERROR = 0.005
"""What stands in for a missing standard error: that of a Pauli string at 40,000 shots. Set."""

# The zero-noise value is of four kinds: at the asymptote, near it, anywhere, and at a bound.

KIND_SPREADS = (0.005, 0.14, 0.7, 0.04)
"""The deviation of each kind's normal law. Set."""
ZERO_ODDS = 0.25
"""For a value at the asymptote, as symmetry gives, against one that is anywhere. Tuned."""
NEAR_ODDS = 0.7
"""For a value near the asymptote. Tuned."""
BOUND_ODDS = 0.7
"""For a value at either bound, times k. Tuned."""
OVERSHOOT = 0.06
"""How far past a bound the posterior reaches, so that a median can rest on the bound. Tuned."""

# The rate of decay, on the scale ln(rate + LEAST_RATE).

LEAST_RATE = 0.003
"""Rates well below this are too slow to tell apart. Set."""
UNKNOWN_RATE = 0.9
"""The expected rate of a case that has none. Tuned."""
UNKNOWN_SPREAD = 1.5
"""Its spread. Tuned."""
UNKNOWN_FASTEST = 2.6
"""Its fastest band. Were that much faster, shot noise would pass for a signal that dies at once. Tuned."""
LEAST_SPREAD = 0.25
"""Added in quadrature to a table's spread, since a reference's Pauli paths are not the circuit's. Tuned."""
FREEDOM = 4
"""The degrees of freedom of Student's law about the expected rate. Set."""
ANY_RATE_ODDS = 0.001
"""The odds that the expectation is simply wrong, if two values are clear of the noise. Set."""
CLEAR_SCORE = 5
"""A value is clear of the noise at this many standard errors from the asymptote. Set."""
BAND_WIDTH = 0.35
"""How far the rates of cases fitted together may differ at the least, in spreads. Set."""

# The shape of the decay.

FAST_RATE = 1.7
"""The rate of the signal's fast part, over that of the rest. Tuned."""
FAST_SHARE = 0.13
"""That part's share of a signal that bends upward. Tuned."""
BENT_ODDS = 2.0
"""For such a signal, against one exponential. Tuned."""
COHERENT_ODDS = 0.35
"""For a decay that accelerates, as coherent errors make it, times k. Tuned."""

# Parts of the signal that cancel at zero noise, and so do not shrink with their total.

PART_SIZES = (0.016, 0.1, 0.35)
"""The sizes that they may have. Tuned."""
PARTS_ODDS = 0.22
"""For each size against the one below. Tuned."""

# What no sum of decays explains.

MISFIT_SIZES = (0, 0.006, 0.022, 0.085)
"""The sizes τ that an offset, and each value's own departure, may have. Tuned."""
MISFIT_ODDS = 1.2
"""For each size against the one below, times k. Tuned."""
FOLDING_ERROR = 0.045
"""The relative error in the amount of noise at each scale factor, times √m. Tuned."""

# Fitting together.

ROUNDS = 6
"""Rounds of learning. Cases that all err alike can multiply their evidence by no more than this. Set."""
KEPT = 0.01
"""The share of the odds that stays as it was, however many cases there are. Set."""
START_VOTE = 0.5
"""The vote of the odds that a lone case has. Tuned."""
ALIKE = 0.01
"""Cases may repeat one another if their ends differ by less than this and five standard errors. Set."""
TELLING_SIGNAL = 0.07
"""A first value of this size gets half a vote on the decay, since an offset could pass for less. Tuned."""
FASTER_ODDS = 1.0
"""For the range, the odds that a decay is two bands faster than the other cases suggest. Tuned."""

# What leaves no trace in the values. All terms of a sum err alike in these.

UNSCALED_GAIN = 0.45
"""The share of the correction by which unscaled noise that grows with depth can hide more, times m. Tuned."""
UNSCALED_MISFIT = 12.0
"""The share of the signal, times τ. A device that leaves the curve in sight also does so unseen. Tuned."""
DOUBT_OF_LOSS = 1.5
"""A known loss is a calibration's or a reference's, so the true one may be this many times that. Set."""
USABLE_SCORE = 3.0
"""A reference's value says something of that loss if it is this many standard errors above 0. Set."""
BY_CHANCE = 2.0
"""The references' miss is put down to chance up to this many standard errors. Set."""
WRONG_SIZE = 0.12
"""The share by which the correction may be too large or too small, times √m. Tuned."""
PREPARATION = 0.42
"""The share of a readout correction that may be wrong, as a calibration counts bad preparation in. Tuned."""
SHARED_DOUBT = 0.3
"""The correlation of what two terms' intervals have beyond their first value's noise, times m. Tuned."""

# The other models.

BLIND_WIDTH = 2.0
"""A model's own interval is ignored if it is this many times as wide as the range. Set."""
WHOLE_SHARE = 0.99
"""A term with this share of its sum's weight keeps the model's own fit, as a lone observable does. Set."""

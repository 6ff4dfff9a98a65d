"""Circuits as layers of two-qubit gates, which `folding=layers` folds, decouples and twirls whole.

    slot | layer | slot | layer | slot

Each | is a barrier on every qubit. A layer's gates share no qubit. A slot gives every qubit one gate, which
always takes the same pulses, so a twirl's Paulis change only its angles.

A layer may also hold the user's own waits, which are folded with it, and dynamic operations, which run once.
"""

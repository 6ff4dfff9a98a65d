# GHZ states. Z on every qubit is 1 at even widths and 0 at odd ones; X is always 1.
_target_: zne_exp.circuits.GHZ
qubits: [4, 6]

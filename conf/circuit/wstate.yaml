# W states. Z on every qubit is -1.
_target_: zne_exp.circuits.WState
qubits: [4, 6]

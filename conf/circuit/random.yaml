# Random circuits whose ideal values spread evenly over the observable's range.
_target_: zne_exp.circuits.RandomCircuits
qubits: [2, 3, 4]
depths: [10]
bin_width: 0.1
per_bin: 1
# The search for each size ends after draws_per_circuit * per_bin draws.
draws_per_circuit: 200000

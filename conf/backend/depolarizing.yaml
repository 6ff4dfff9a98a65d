_target_: zne_exp.backends.Depolarizing
one_qubit_error: 0.001
two_qubit_error: 0.01
readout_error: 0.0
simulator: auto
optimization_level: 1

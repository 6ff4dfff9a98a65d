# A fake device with the errors that calibrations leave out: docs/reference/realistic.md
_target_: zne_exp.backends.Realistic
name: fake_fez
seed: 0  # chooses the hidden errors
# The size of each part, which is off at 0.
coherent_one_qubit: 0.25
coherent_two_qubit: 0.25
idle: 1.0
static_zz: 1.0
readout_mismatch: 0.3
drift: 0.15
detuning: 0.0  # in hertz
preparation: 0.0
optimization_level: 1
# The layout search of docs/reference/ibm.md, which is off as these stand.
transpilations: 1
max_readout_error: null
max_two_qubit_error: null

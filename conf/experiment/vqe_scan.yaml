# @package _global_
# The energy of H2 at 0.735 angstrom against the angle of its ansatz.
defaults:
  - override /circuit: qasm
  - override /scale_factors: s135
  - _self_

circuit:
  path: examples/h2/ansatz.qasm
  parameters: "-1:0.6:9"
observable: examples/h2/hamiltonian.txt
readout_correction: true

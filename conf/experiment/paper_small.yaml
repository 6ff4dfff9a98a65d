# @package _global_
# The paper's 132 combinations on 60 circuits.
defaults:
  - paper
  - _self_

circuit:
  qubits: [2, 4, 6]
  depths: [10, 20]
  bin_width: 0.2
  per_bin: 1
repetitions: 2

# @package _global_
# The hardware study of arXiv:2604.24475: 540 circuits of 10,000 shots, 56 runs. See docs/reproduction.md.
defaults:
  - override /backend: fake_kingston
  - override /circuit: ghz
  - override /scale_factors: mild

backend:
  optimization_level: 3
  transpilations: 100
  max_readout_error: 0.05
  max_two_qubit_error: 0.1
circuit:
  qubits: [30, 40, 50]
# Five foldings, each run three times.
repetitions: 15
repetitions_per_fold: 3
folding: paper
solver: paper

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      circuit: ghz,wstate
      observable: X,Z
      model: poly1,poly2,exp_fixed,exp,polyexp1_fixed,polyexp2_fixed,polyexp1
      bounded: true,false

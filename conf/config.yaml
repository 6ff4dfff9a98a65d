defaults:
  - _self_
  - backend: fake_algiers
  - circuit: random
  - scale_factors: default
  - model: polyexp1_fixed
  - strategy: plain
  - amplifier: none
  - technique: none
  - override hydra/help: zne_exp
  - override hydra/job_logging: none

# Measuring
observable: Z
observables: null
folding: random
shots: 10000
repetitions: 3
repetitions_per_fold: 1
readout_correction: false
twirls: 0
decoupling: none
references: 0
total_shots: null
target_error: null
max_circuits: null
keep_counts: false
seed: 0

# Reading a file, in place of measuring
measurements: null
bounds: null
asymptote: null
columns: null
encoding: null

# Fitting
bounded: true
solver: fast
fit_against: auto
ablation: true
range: true

# Running
figures: png
cache_dir: outputs/cache
legacy_robust: true
dry_run: false
shards: 1
shard: null
tracking:
  enabled: true
  experiment: zne_exp

hydra:
  job:
    name: zne_exp
    chdir: false
  # Microseconds keep runs that start together apart.
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}-sweep
  # Hydra's default would print a line for every pass of Qiskit's transpiler.
  hydra_logging:
    root:
      level: WARNING
    loggers:
      hydra:
        level: INFO
      hydra_plugins:
        level: INFO
  callbacks:
    stages:
      _target_: zne_exp.cli.stages.CommandStages

# @package _global_
# Shards and sweep runs as Slurm job arrays. Add hydra.launcher.partition or .account as your site needs.
defaults:
  - override /hydra/launcher: submitit_slurm

shards: 100

hydra:
  launcher:
    cpus_per_task: 4
    mem_gb: 8
    timeout_min: 720
    max_num_timeout: 10
    array_parallelism: 100

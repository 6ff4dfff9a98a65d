# @package _global_
# Shards and sweep runs as processes on this machine.
defaults:
  - override /hydra/launcher: joblib

shards: 4

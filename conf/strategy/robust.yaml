# @package _global_
# The most accurate procedure that we know. See docs/guides/a-value-you-can-trust.md.
defaults:
  - override /scale_factors: adaptive
  - override /model: exp_guided

strategy: robust
folding: layers
twirls: auto
decoupling: auto
references: auto
readout_correction: measured

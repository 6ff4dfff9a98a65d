# Any Qiskit BackendV2 or SamplerV2, really run. See docs/guides/another-vendor.md.
_target_: zne_exp.backends.Provider
source:
  # A backend or sampler, or a function that returns one. Add its arguments beside this key.
  _target_: ???
run_options: {}
# These take the place of the backend's own target.
basis: null
coupling: null
# Seconds by gate name, such as {x: 36e-9, sx: 36e-9, cx: 300e-9}. Decoupling needs them.
durations: null
optimization_level: 1
reverse_bits: null

# Spending
submit: false
shot_budget: 10000000
retries: 0
attempt: 1

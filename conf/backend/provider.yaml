# Any Qiskit BackendV2 or SamplerV2, really run. See docs/guides/another-vendor.md.
_target_: zne_exp.backends.Provider
source:
  # A backend or sampler, or a function that returns one. Add its arguments beside this key.
  _target_: ???
run_options: {}
# These tell its stored counts from those of a device that looks the same.
name: null
same_as: null
# These take the place of the backend's own target.
basis: null
coupling: null
# Seconds by gate name, such as {x: 36e-9, sx: 36e-9, cx: 300e-9}. Decoupling needs them.
durations: null
# aqt, rigetti, or each angle's range in units of pi, such as {rxx: [[0, 0.5]]}.
angles: null
max_shots: null
optimization_level: 1
reverse_bits: null

# Spending
submit: false
check_circuits: true
shot_budget: 10000000
circuit_budget: null
job_budget: null
retries: 0
attempt: 1

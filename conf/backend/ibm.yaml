# An IBM device, with the account that QiskitRuntimeService has saved. See docs/reference/ibm.md.
_target_: zne_exp.backends.IBMDevice
# A name that starts with fake_ rehearses in Runtime's local mode.
name: ???
account: null
instance: null

# Spending
submit: false
shot_budget: 10000000
circuit_budget: null
job_budget: null
retries: 0
attempt: 1
batch: true
shots_per_job: 1000000

# Layout
optimization_level: 3
transpilations: 100
max_readout_error: 0.05
max_two_qubit_error: 0.1

# Error suppression
twirling: false
dynamical_decoupling: null

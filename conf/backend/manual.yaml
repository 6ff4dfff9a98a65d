# Circuits go out as files, and counts come back as files. See docs/guides/another-vendor.md.
_target_: zne_exp.backends.Manual
folder: ???
# qasm3, qasm2, cirq or braket
dialect: qasm3
basis: [rz, sx, x, cx]
coupling: null
# Seconds by gate name, such as {x: 36e-9, sx: 36e-9, cx: 300e-9}. Decoupling needs them.
durations: null
# aqt, rigetti, or each angle's range in units of pi, such as {rxx: [[0, 0.5]]}.
angles: null
max_shots: null
optimization_level: 1
reverse_bits: null
attempt: 1

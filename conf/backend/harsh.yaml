# A realistic device whose qubits are also detuned and badly prepared: docs/reference/realistic.md
defaults:
  - realistic
  - _self_

detuning: 30000.0  # in hertz
preparation: 0.01

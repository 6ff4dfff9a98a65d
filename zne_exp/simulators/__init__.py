"""How noisy circuits are computed and sampled (docs/reference/simulators.md).

`simulator.py` says what a simulator is. They are `whole_state`, `along_chain`, `term_by_term`, `by_outcome`,
`aer_shots` and `hidden.simulator`, and the other modules do their arithmetic.
"""

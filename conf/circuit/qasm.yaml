# Your own OpenQASM 2, OpenQASM 3 or QPY circuits: a file, a folder or a zip archive.
_target_: zne_exp.circuits.CircuitFiles
path: ???
# A list, or a mapping by name.
parameters: null

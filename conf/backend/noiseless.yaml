_target_: zne_exp.backends.Noiseless
simulator: auto
optimization_level: 1

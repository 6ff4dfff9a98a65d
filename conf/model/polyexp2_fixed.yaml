_target_: zne_exp.extrapolation.PolyExponential
degree: 2
asymptote: observable  # or free, or a number

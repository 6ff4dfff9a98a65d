_target_: zne_exp.extrapolation.PolyExponential
degree: 1
asymptote: observable  # or free, or a number

_target_: zne_exp.extrapolation.PolyExponential
degree: 3
asymptote: observable  # or free, or a number

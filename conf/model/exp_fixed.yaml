_target_: zne_exp.extrapolation.Exponential
asymptote: observable  # or free, or a number

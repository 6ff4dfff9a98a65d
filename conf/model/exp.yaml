_target_: zne_exp.extrapolation.Exponential
asymptote: free  # or observable, or a number

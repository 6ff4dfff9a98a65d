_target_: zne_exp.extrapolation.PolyExponential
degree: 1
asymptote: free  # or observable, or a number

_target_: zne_exp.extrapolation.PolyExponential
degree: 2
asymptote: free  # or observable, or a number

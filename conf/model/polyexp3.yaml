_target_: zne_exp.extrapolation.PolyExponential
degree: 3
asymptote: free  # or observable, or a number

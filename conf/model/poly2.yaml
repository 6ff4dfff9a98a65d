_target_: zne_exp.extrapolation.Polynomial
degree: 2

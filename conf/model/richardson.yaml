_target_: zne_exp.extrapolation.Richardson

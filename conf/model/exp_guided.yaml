_target_: zne_exp.extrapolation.Guided
pool: true  # false fits each case as if it were alone

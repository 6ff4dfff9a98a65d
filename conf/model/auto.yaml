_target_: zne_exp.extrapolation.Auto
pool: true  # false fits each case as if it were alone

_target_: examples.techniques.clifford_regression.CliffordRegression
circuits: 10
rounded_share: 0.7

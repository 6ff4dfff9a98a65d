lambdas: [1, 1.3, 1.6]

lambdas: [1, 2, 3]

lambdas: [1, 3, 5]

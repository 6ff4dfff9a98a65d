# Measure at 1, 2 and 3, or use every factor of a measurements file.
lambdas: null

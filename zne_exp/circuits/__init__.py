"""Circuit families, observables and ideal values."""

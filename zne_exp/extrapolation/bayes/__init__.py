"""The Bayesian fit behind `auto` and `exp_guided`, and every model's range.

docs/reference/range-model.md states the model on one page. Here it is read in this order:

constants   every number of the model, and where it came from
prior       the cases in common units, and the odds of each hypothesis before any values are seen
likelihood  how well each hypothesis explains a case's values
pooling     what cases that were fitted together say of those odds
mixture     the quantiles of the zero-noise value
posterior   those four in turn, for a batch
ranges      from the posteriors of terms to the range of their sum
"""

"""What the public calls return.

`base.Result` converts any result for pandas, xarray and CSV; each class says only what its columns are.
`Distribution` is built in three layers, one a file: `weighted_states` (expectations), `distribution_functions`
(`cdf`, `ppf` and the like) and `distribution`. As in `scipy.stats`, a public method checks its arguments and calls
a private one, such as `_cdf`, which `Density` and `Gaussian` replace. `Passage` is built on `Arrival` likewise.
"""

"""The surrogate that every strategy uses: an RBF interpolant, also read as a Gaussian process.

A strategy picks some results to interpolate, the nodes (`nodes`), and maps their losses to values
that are free of units (`transforms`). `model.Surrogate` takes those nodes and values with a kernel
(`kernels`), factorizes the interpolation system (`system`), and predicts means and standard
deviations. `outliers` finds the nodes whose values do not fit the others.
"""

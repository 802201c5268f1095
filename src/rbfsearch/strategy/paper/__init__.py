"""MSRSM and Gutmann's method, as in "the paper"; docs/method.md has the other references.

G. Nannicini (2021). On the implementation of a global optimization method for mixed-variable
problems. Open Journal of Mathematical Optimization 2, article 1. doi:10.5802/ojmo.3

`cycles.PaperStrategy.propose` hands out the initial design, continues a `refinement` if one is due,
and otherwise interpolates the results and lets `iteration` minimize the method's criterion.

The module for each section of the paper; a bare name is in this package:

=======  ===========================================  ============================================
2        Kernels and their tails                      ``surrogate.kernels``
2, 4.1   The system, its reduced form, least squares  ``surrogate.system``
3        Original and extended space; scaling         ``space.features``, ``space.axes``
4        The order of steps; restarts                 ``cycles``
4, 4.4   Clipping and scaling of values; restoration  ``interpolation``
4        The restricted search box                    ``search.box``
4, 4.1   The initial design                           ``space.hypercube``, ``strategy.design``
4.2      y*, targets and weights; the criteria        ``iteration``, ``criteria``
4.2.3    The three solvers                            ``search.population``, ``search.gradient``
4.3      Refinement; rounding                         ``refinement``, ``coordinates``
4.5      Model selection                              ``selection``
4.6      Temporary nodes (fantasy points); workers    ``surrogate.model``, ``driver``
=======  ===========================================  ============================================
"""

"""MSRSM and Gutmann's method, as in "the paper"; docs/method.md has the other references.

G. Nannicini (2021). On the implementation of a global optimization method for mixed-variable
problems. Open Journal of Mathematical Optimization 2, article 1. doi:10.5802/ojmo.3
"""

"""Solvers that minimize a cheap function of points. They know nothing of models.

An acquisition function is minimized over a `box.Box`, which is a domain or a part of one, by a
population search (`population`) or by descent from several starts (`gradient`). These solvers
return points that the domain allows, best first.

A quadratic is minimized in a trust region by `quadratic`, or by `constrained` if there are linear
limits or quadratic constraints. These solvers return a step from the region's center.
"""

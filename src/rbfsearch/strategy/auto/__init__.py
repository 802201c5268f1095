"""The default strategy: expected improvement, and trust regions, on RBF interpolants.

Glossary
--------
step           One way to choose a point: global, local and so on. In a trust region, also the
               offset of the chosen point from the center.
row            The index of a result in the arrays of `History`, which skip results far outside
               the space.
node           A result that a surrogate interpolates.
incumbent x*   The best result so far.
gap g          A loss minus the least loss. Surrogates model gaps divided by their median.
warp w         An increasing map of the gaps that makes them easier to model.
output         Anything that has a surrogate: an objective, the constraints, success or cost.
fantasy point  A pending or failed point, added as a node with the value that the model predicts.
branch         The part of a conditional space in which a categorical parent has one choice.
source         An earlier run on a similar problem, from the option ``related``.
front          The Pareto front, if there are several objectives.
level          A value of a discrete variable or of the `Fidelity`, whose top level is the true
               objective.

Symbols::

    n, k, m   variables, nodes, outputs        θ       hyperparameters: see `gp`
    x         a point's features, in [0, 1]    s, σ    posterior mean and standard deviation
    EI        E[max(w(g*) - w(g), 0)]          M, z    local metric; z = (x - x*) M / radius

The algorithm
-------------
`strategy.AutoStrategy.propose` makes one suggestion. The module for each part is on the right::

    if the results are too few or all equal: return a Latin hypercube's next point
        with sources: return a point that they rate highly instead                   related
    if a choice of a parent is untried: return a random point with that choice       branches
    choose a step, in proportion to its recent gains; if it has no point, another    schedule

    global, branch (in another branch than x*) and extreme (for a front's ends):     global_step
        if the results have grown by a tenth:                                        global_model
            nodes <- the best, the newest and an even sample, less any outliers
            w     <- log(1 + g) or g, by likelihood                                  outputs
            β     <- the weights of the sources in the prior mean                    related
            θ     <- a few L-BFGS-B steps on the log posterior, for each output      gp
        add pending and failed points as fantasy points                              acquisition
        a(x) <- EI(x) P(feasible) P(success); for a front, EI of its hypervolume     hypervolume
        if costs are told: divide a(x) by a power of the predicted cost              costs
        return the best point of a short population search on a(x)
        with a Fidelity: evaluate it at the most informative level per cost          fidelity

    local:                                                                           local_step
        fit a quadratic plus a remainder to the nearest neighbors of x*              local_model
        minimize the quadratic in |z| <= 1, subject to the constraints' quadratics   subproblem
        round the discrete variables, following the quadratic's valley               moves
        if no reduction is predicted: take a step that improves the geometry
        adapt M to the curvature; when the result is told, resize the region         trust_region

    coarse, under noise: a local step in a region that stays wider than the noise    coarse_step

    restart, while there is no large gain: local steps from another point            restarts

Under noise, or with several objectives, one result does not show whether a step has made progress.
The steps then keep fixed shares, and there is no restart.

docs/default-strategy.md has the references, and `constants` the tuned constants.
"""

"""The default strategy: expected improvement, and trust regions, on RBF interpolants.

Symbols::

    n, k, m   variables, nodes, outputs        θ       hyperparameters: see `gp`
    x         a point's features, in [0, 1]    s, σ    posterior mean and standard deviation
    x*        the incumbent (best point)       K, λ, W see `surrogate.system`
    g         gap: (loss - least) / median     M, z    local metric; z = (x - x*) M / radius
    w         warp: an increasing map of g     EI      E[max(w(g*) - w(g), 0)]

One suggestion, with the module that holds each part::

    if the results are too few or all alike: return a Latin hypercube's next point
    choose a step, in proportion to its recent gains; if it has no point, another    schedule

    global, regional (in a box around x*) and extreme (for the ends of a front):     global_step
        if the results have grown by a tenth:                                        global_model
            nodes <- the best, the newest and an even sample, less any outliers
            w     <- the likeliest of a few Box-Cox maps                             outputs
            θ     <- a few L-BFGS-B steps on the log posterior, for each output      gp
        add pending and failed points as fantasy points                              acquisition
        a(x) <- EI(x) P(feasible) P(success); of the hypervolume, for a front        hypervolume
        return the best point of a short population search on a(x), per cost         costs
        at the level that reveals most per cost, if there is a choice                fidelity

    local:                                                                           local_step
        fit a quadratic plus a remainder to the nearest neighbors of x*              local_model
        minimize the quadratic in |z| <= 1, under those of the constraints           merit
        round discrete variables along its valley                                    moves
        if that promises no gain: mend the geometry instead
        make M rounder; when the result is told, resize the region                   trust_region

    coarse, under noise: the same model, at a scale above that noise                 coarse_step

    restart, while there is no large gain:                                           restarts
        local steps from another point, or global ones with another choice

docs/default-strategy.md has the references, and `constants` every tuned number.
"""

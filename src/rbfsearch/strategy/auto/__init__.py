"""The default strategy: expected improvement on RBF interpolants read as Gaussian processes.

Symbols::

    n, k, m   variables, nodes, outputs        θ = (l, τ, η)  length scales, size of trend, ridge
    x         a point's features, in [0, 1]    s, σ           posterior mean and standard deviation
    x*        the incumbent (best point)       K, λ, W        see `surrogate.system`
    g         gap: (loss - least) / median     M, z           local metric; z = (x - x*) M / radius
    w         warp: an increasing map of g     EI             E[max(w(g*) - w(g), 0)]

One suggestion, with the module that holds each part::

    choose a search                                                              strategy
        the main one, on all results; or, for a share of the turns while that is
        stalled, a restart on its own results, replaced when it stalls too
    if its results are too few or all alike: return a Latin hypercube's next point

    if its results have grown by a tenth:                                        global_model
        nodes <- the best, the newest and an even sample, no two close
        w     <- the likeliest of a few Box-Cox maps                             outputs
        θ     <- a few L-BFGS-B steps on the log posterior, for each output      gp

    step <- global, regional or local, in proportion to their recent success     schedule
    global:    region <- the whole box                                           global_step
    regional:  region <- a box of random size around x*
        for both: surrogates <- Matérn 5/2 with θ plus a quadratic trend, on the nodes
    local:     nodes  <- the nearest neighbors of x*, with outliers as failures  local_step
               region <- the ball |z| <= 1, which holds a few of them            trust_region
               surrogates <- a quadratic plus a remainder, under a warp of their own
               M      <- M |Hessian|^0.1, so that the quadratic grows rounder

    add pending and failed points to the surrogates as fantasy points            acquisition
    a(x) <- EI(x) P(feasible) P(success); for several objectives, EI of the hypervolume
    candidates <- random moves from x* in the region; under constraints, also SLSQP's point
    a few times: keep the best by a(x), and move them again by shorter steps
    return the best one that is allowed; if there is none, widen the region

docs/default-strategy.md has the references, and `constants` every tuned number.
"""

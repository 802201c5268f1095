"""Every tuned number of the default strategy, with its evidence.

Those of the local surrogates and the trust region came from a random search on COCO's unimodal
functions and on wells, in 3 to 10 variables. docs/benchmarks/factorial.md compares many with an
alternative; "like" means that it found no difference, so the exact value matters little.
"""

# The schedule
DESIGN_PER_VARIABLE = 0.45  # initial points, beyond two. Like 0.9
WEIGHTS = {
    "global": 0.8,
    "regional": 1.0,
    "local": 2.2,
    "coarse": 2.2,
    "restart": 0.7,  # The paper's instances prefer 1, and rugged functions 0.25.
    "replicate": 0.4,
    "extreme": 1.0,
}
MATURITY = 5.0  # results per variable, from which the local step has its full weight. Like 1, 10
MATURITY_EXPONENT = 1.3  # on the share of that which has been reached. No other was tried
SHARE_FLOOR = 0.11  # added to a step's success rate. Like 0.07
FORGETTING = 0.28  # of that rate, per result
LARGE_GAIN = 3e-3  # of the median gap
# Results without one, per n + 2, that end a branch; twice as many are a stall. Like 2.6
PATIENCE = 1.3
# Equal best results that make no plateau yet. No other number was tried. Heeding more than these
# finds the way off ledges and terraces sooner, and leaves the tuning tasks as they were.
CHANCE_TIES = 2
LAST_RADIUS = 0.015  # of a restart
SAME_BASIN = 0.07  # a distance per variable
# The share of its gap to the best that a step with another choice aims to close. Any from 0.03 to
# 0.3 ends the crawl of a choice that is far behind; the paper's categories score as with 0.
CATCH_UP = 0.1

# The global surrogates. A prior is the mean and the standard deviation of a logarithm.
LENGTH_SCALE = 0.45  # the prior's, per √n. Like 0.68
CHOICE_STRETCH = 2.2  # on that, for unordered variables. Like 1.2
TREND_SIZES = (0.3, 0.45, 0.7)  # the prior's τ
TREND_STD = 1.4
DETAIL_PRIOR = (-5.8, 3.0)  # Beats no detail on fronts in several pieces
RIDGE_PRIOR = (-9.0, 3.0)  # Like a mean of -6
NOISY_RIDGE_PRIOR = (-3.0, 2.5)
NODE_SPACING = 0.005  # in length scales
CONTAMINATION = 0.1  # the least share of outliers that is believed
# The first four score like the first seven; the last helps in narrow wells.
GLOBAL_WARPS = ((0, 1), (1, 1), (0, 0.2), (0, 0.03), (0.5, 0.05), (0, 0.003), (-0.5, 1), (0, -1.1))
FRONT_WARPS = ((1, 1), (0, 1))  # for several objectives

# The local surrogates
LOCAL_WARPS = ((1, 1), (2, 0.3), (0, 1), (0, 0.2))
NEIGHBORS_PER_VARIABLE = 7.5  # Like 4
LINEAR_TERM = 60.0  # Like 10
REMAINDER_TERM = 0.12  # Like 0.02
REMAINDER_LENGTHS = (1.5, 2.0)  # in direction, and in the logarithm of the distance
STRUCTURE_EVIDENCE = 4.0  # in deviance, for a linear or separable constraint
OUTLIER_RATIO = 100.0  # to the median steepness

# The trust region
FIRST_RADIUS = 0.1  # Like 0.2 overall
SHRINKAGE = 0.75  # after a failed step. Like 0.5
SURE = 3.0  # standard deviations of a promise, from which a failure counts in full
GROWTH = 2.2  # on the length of a step that kept half its promise. Like 1.4
RETENTION = 0.9  # of the radius, after a shorter step that succeeded
GEOMETRY_LENGTH = 0.25  # of a geometry step, per the radius. Like 0.6
GEOMETRY_OPTIMISM = 4.0  # standard deviations, by which such steps are compared
LEARNING_RATE = 0.27  # of the metric. Beats 0 on COCO; like 0.15
MIN_PENALTY = 0.5  # on a violation, per the objective's change over the same distance

# The coarse region
COARSE_RADIUS = 0.3
COARSE_RIDGES = (0.0, 0.003, 0.1, 3.0)
COARSE_RISE = 2.0  # in standard deviations of the noise. Like 0.5
COARSE_WIDTH = 2.5  # the radius, per the distance of that rise

# The acquisition function and its search
EXPLORATION = 1.12  # on the standard deviation, in the global step. Like 1 in direct pairs
REGION_RADII = (0.16, 0.55)  # of the regional box. Like (0.06, 0.3)
OCTAVES = 4.3  # the range of step sizes
FINAL_SHRINKAGE = 0.22  # of those, by the last generation
WORST_GAP = 10.0  # in median gaps; worse values do not move the reference point
EXTREME_REACH = 4.0  # of the reference point beyond the worst values, in the extreme step
EXTREME_DOUBT = 8.0  # the largest factor on its standard deviations
FRONT_RESOLUTION = 0.002  # of the front's extent
PENDING_SPACING = 0.25  # from a pending point, as a share of the distance to a node,
MIN_PENDING_SPACING = 2e-4  # and at least this. Needed so that workers do not twin

# Cost and fidelity
LEAST_COST_EXPONENT = 0.25  # at the end of the budget
NO_GAIN = 1e-4  # an expected improvement, in median gaps, below which only the cost counts
COST_CAUTION = 1.0  # standard deviations that are added to an estimate of the log cost
COST_SLOPE = 0.3  # of a local step's promise, which it gives up to cost e times less
RUNG_RATIO = 3.5  # between adjacent levels
# How far down the levels go: by this factor, or this share of their log range if that is further.
# The very lowest save little more, and a first epoch often ranks settings no better than chance.
LEAST_SAVING, LEVEL_RANGE = 12.0, 0.6
BELOW_PER_TOP = 2.0  # what is spent at lower levels, per what is spent at the top
RESULTS_BELOW_PER_VARIABLE = 6  # in a row, after which the top is due whatever they cost
LEAST_LOG_WORTH = 3.0  # how far below its log move a level's log gain may fall
LEAST_CORRELATION, CORRELATION_DOUBT = 0.5, 2.4  # the second per √(results at the top level)

# Limits on the work of one suggestion.
POPULATION, GENERATIONS, SURVIVORS = 60, 5, 4  # Like three generations
# With more nodes, a step of a fit or a generation costs more and changes less.
# The ripe limits score like none on the enlarged instances.
FIT_STEPS = 10
SETTLED_NODES, SETTLED_STEPS = 50, 4
RIPE_NODES, RIPE_NODES_PER_VARIABLE, RIPE_STEPS, RIPE_GENERATIONS = 100, 8, 2, 2
REFIT_GROWTH, REFIT_INTERVAL = 1.1, 20  # a factor or a count of results, whichever comes first
MAX_DESIGN = 30
MAX_NODES, MAX_NODES_WIDE = 120, 300  # the second under noise, or with very many variables
MAX_NEIGHBOR_POOL = 1000  # results among which a local model's nodes are sought
MAX_LOCAL_VARIABLES = 100  # beyond which there is no local or coarse step
MAX_FRONT = (200, 100, 40, 12)  # points, for 2, 3, 4 and more objectives

"""Every tuned number of the default strategy, with its evidence.

A verdict sums up the number's row in docs/benchmarks/factorial.md. "Like" means that no difference
from that alternative was found overall, so the exact value matters little.
"""

# The schedule
DESIGN_PER_VARIABLE = 0.45  # initial points, beyond two. Like 0.9
WEIGHTS = {"global": 0.8, "regional": 1.0, "local": 1.5, "replicate": 0.4}  # Beats equal weights
SHARE_FLOOR = 0.08  # added to a step's success rate. Like 0.2
FORGETTING = 0.25  # of that rate, per result. Beats 0.12 under constraints
LARGE_GAIN = 3e-3  # of the median gap. Like 3e-2
PATIENCE = 2.0  # results without one, per n + 2, that end a restart; twice is a stall. Like 1.2
RESTART_SHARE = 0.6  # of the turns during a stall. Beats 0 on integers

# The global surrogates. A prior is the mean and the standard deviation of a logarithm.
LENGTH_SCALE = 0.45  # the prior's, per √n. Beats 0.68 on COCO
CHOICE_STRETCH = 1.5  # on that, for unordered variables. Like 2.5; beats 1 on tuning
TREND_PRIOR = (-0.8, 1.4)  # Like a mean of -2
RIDGE_PRIOR = (-6.5, 4.0)  # Beats a mean of -4.5
NOISY_RIDGE_PRIOR = (-3.0, 2.5)  # Like a mean of -1.5
SQUARE_TERM = 1.5  # in the trend, beside a linear term. Beats 3
BOWL_TERM = 1.5  # the sum of all squares. The paper's instances prefer 2, and tuning 0
NODE_SPACING = 0.005  # in length scales. 0.01 beats 0.04, and is like 0.002
# The first four score like the first seven; the last helps in narrow wells.
GLOBAL_WARPS = ((0, 1), (1, 1), (0, 0.2), (0, 0.03), (0.5, 0.05), (0, 0.003), (-0.5, 1), (0, -1.1))
FRONT_WARP = (0.0, 4.0)  # for several objectives. Beats (0, 1)

# The local surrogates
LOCAL_WARPS = ((1, 1), (2, 1), (0.5, 0.03), (0, 1))  # They beat none on sharp ridges
NEIGHBORS_PER_VARIABLE = 9  # Beats 6 in parallel
INSIDE_SHARE = 0.25  # of them, in the trust region. Beats 0 under constraints
INSIDE_PER_VARIABLE = 1.2  # but at least so many. Beats 0.6 under constraints
LINEAR_TERM = 10.0  # Like 3
REMAINDER_TERM = 0.25  # Like 0.08
REMAINDER_FLOOR = 0.5  # COCO prefers 1, and the paper's instances 0.3
LEARNING_RATE = 0.2  # of the metric. Beats 0.35 on integers
OUTLIER_RATIO = 100.0  # to the median steepness. Needed where mishaps strike at random
NOISY_RIDGES = (0.0, 1e-3, 1e-2, 1e-1, 1.0, 10.0)  # Needed where nodes are replicates

# The acquisition function and its search
EXPLORATION = 1.1  # on the global standard deviation. Tuning prefers 1.3, and COCO 1
REGION_RADII = (0.12, 0.55)  # of the regional box. Like half those
OCTAVES = 4.3  # the range of step sizes. Beats 3 on COCO
FINAL_SHRINKAGE = 0.22  # of those, by the last generation. Beats 0.08 under noise
REFERENCE_BEYOND = 0.1  # the nadir, as a share of the front's extent. Beats 0
REFERENCE_TO_WORST = 0.5  # and of the way on to the worst values. Beats 0.2
PENDING_SPACING = 0.25  # from a pending point, as a share of the distance to a node,
MIN_PENDING_SPACING = 2e-4  # and at least this. Needed so that workers do not twin

# Not tuned for the score: limits on the work of one suggestion.
POPULATION, GENERATIONS, SURVIVORS = 60, 3, 4
FIT_STEPS, SLSQP_STEPS = 10, 15
SETTLED_NODES, SETTLED_STEPS = 50, 4  # From there on, a step of a fit costs more and changes less.
REFIT_GROWTH, REFIT_INTERVAL = 1.1, 20  # a factor or a count of results, whichever comes first
MAX_DESIGN = 30
MAX_NODES, MAX_NODES_WIDE = 120, 300  # the second under noise, or with very many variables
MAX_CURVED_VARIABLES = 40  # beyond which the local metric is the global length scales
MAX_FRONT = (200, 100, 40, 12)  # points, for 2, 3, 4 and more objectives

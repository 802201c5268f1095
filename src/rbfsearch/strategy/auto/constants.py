"""The tuned constants of the default strategy, with such evidence as there is for each.

The constants of the local surrogates and the trust region came from a random search on COCO's
unimodal functions and on wells, in 3 to 10 variables. docs/benchmarks/factorial.md compares many
constants with an alternative. "Ties with" means that no difference in score was found, so the exact
value matters little. n is the number of variables.

Numerical safeguards are not tuned, and stay beside the formulas that they protect.
"""

# --- The schedule ---

# The initial design has this many points per variable, plus two. Ties with 0.2.
DESIGN_PER_VARIABLE = 0.35
# A step's share of the evaluations is proportional to weight × (success rate + SHARE_FLOOR).
WEIGHTS = {
    "global": 1.8,
    "local": 2.2,  # Beats 1.1 on COCO.
    "coarse": 2.2,
    "restart": 0.7,  # The paper's instances prefer 1, and rugged functions 0.25.
    "branch": 1.5,  # Ties with 0.8.
    "extreme": 1.0,
}
SHARE_FLOOR = 0.11  # Ties with 0.07.
# The success rate is an exponential moving average, in which the newest reward has this weight.
FORGETTING = 0.28
# The local step's weight is multiplied by min(results / (n + 1) / LOCAL_WARMUP, 1). The
# warm-up is twice as long if some variable is discrete, which gains on tuning tasks. On COCO's
# continuous functions the longer one loses a point.
LOCAL_WARMUP = 5.0
# During the warm-up, the local step's weight is multiplied by this instead, if the user gave a
# first guess and the best result is that guess or a local step's. From near COCO's optima this
# gains 8 points early. With discrete variables a shorter warm-up loses, so the usual one applies.
GOOD_GUESS_FACTOR = 3.0
# In median gaps: a gain below the first is rounding error to any user, and earns no reward. A gain
# above the second ends a stall.
NEGLIGIBLE_GAIN, LARGE_GAIN = 1e-7, 3e-3
# The search is stalled after PATIENCE × (n + 2) results without a large gain. Ties with 5.2.
PATIENCE = 2.6
# Up to this many equal best results are put down to chance, and more indicate a plateau. No other
# number was tried. Reacting to plateaus finds the way off them sooner, and leaves the scores of the
# tuning tasks as they were.
CHANCE_TIES = 2

# --- Branches ---

# The branch step multiplies the standard deviation by this. It beats 1, and ties with 2.
BRANCH_EXPLORATION = 4.0
# The branch step leaves a branch that has had this many evaluations per variable of its own. Any
# number from 5 to 15 ties.
BRANCH_EVALUATIONS = 10

# --- Related runs; see `related` for the symbols ---

# These come from factorial experiments on tuning tasks and on tables of reactions, with sources
# that help and sources that mislead.

# The size of the initial design. Two points tie on tuning tasks, and four on reactions; with four,
# misleading sources cost more. Random points beside these lose.
RELATED_DESIGN = 3
# In a design that is larger, as for a batch, the sources suggest up to this many points.
MAX_RELATED_DESIGN = 8
# The search for such a point starts from about this many of the sources' best results.
START_CANDIDATES = 15
# The factor c on the mean rating, which ties from 0.3 to 1.5, and the bonus per root-mean-square
# offset from the points taken, which beats 0.3 and ties from 3 to 9.
CONSENSUS, START_SPREAD = 0.6, 5.0
# The bonus stops growing at this offset, which keeps the points out of far corners. Any limit from
# 0.25 up ties.
START_REACH = 0.3
# The prior of the sum of the weights: its mean before any result and its standard deviation, in
# units of σ, and the number of results at which that mean has halved. A constant mean loses, and so
# does a deviation of 2.5.
TRUST_MEAN, TRUST_STD, TRUST_RESULTS = 1.5, 0.7, 3
# The hyperparameters of a source are fitted this many times in a row. Ties with 1 and 3.
SOURCE_FITS = 2

# --- Restarts ---

# A restart's trust region is dropped when its radius falls below this.
RESTART_MIN_RADIUS = 0.015
# Two points lie in the same basin if their root-mean-square offset per variable is below this.
SAME_BASIN = 0.07
# A restart from an unexplored place takes the most remote of this many random points.
RESTART_DRAWS = 8
# Those random points keep this distance from the bounds, where the most remote would otherwise lie.
RESTART_MARGIN = 0.1

# --- The global surrogates; see `gp` for the symbols ---

# The hyperprior's median length scale is this times √n. It beats 0.3, and ties with 0.6.
LENGTH_SCALE = 0.45
# For an unordered variable, that median is longer by this factor. Ties with 1.2.
CHOICE_STRETCH = 2.2
# With r > 1 times this many described choices, the indicators' median is r² times the descriptors',
# up to the limit. Among 80 choices, factors of 2 to 4 tie and beat 1.
MANY_CHOICES, MAX_DESCRIBED_STRETCH = 40, 4.0
# With fewer choices, descriptors need this much evidence; see `gp.fit_hyperparameters`. Using them
# always, however weakly, loses 2 to 5 points among 3 to 22 reagents, and a value of 6 loses 2.
DESCRIPTOR_EVIDENCE = 14.0
# The hyperprior's medians of the trend's sizes τ, and the standard deviation of their logarithms.
# On tuning tasks these beat (0.3, 0.45, 0.7) by about a point, and on COCO they tie.
TREND_SIZES = (1.0, 0.45, 0.4)
TREND_STD = 1.4
# The mean and standard deviation of log ω, the short-range kernel's variance. On fronts in several
# pieces, this beats having no short-range kernel.
SHORT_RANGE_PRIOR = (-5.8, 3.0)
# The mean and standard deviation of log η, the ridge, without and with `noisy=True`.
RIDGE_PRIOR = (-9.0, 3.0)  # Ties with a mean of -6.
NOISY_RIDGE_PRIOR = (-3.0, 2.5)
# The least distance between two nodes, in length scales.
NODE_SPACING = 0.005
# Screening has an effect only if it marks at least this share of the nodes as outliers.
MIN_OUTLIER_SHARE = 0.1
# The warps to choose from, as (exponent, shift); see `outputs.warped`. The first is used until one
# has been chosen. Stronger warps beside these tie on the paper's instances, and lose on real
# experiments and under noise.
GLOBAL_WARPS = ((0, 1), (1, 1))
# With at least this many pairs of replicates, the estimate at a point is kept within
# REPLICATE_ERRORS standard errors of the values told there.
MIN_REPLICATE_PAIRS = 3
REPLICATE_ERRORS = 2.0

# --- The local surrogates; see `local_kernel` for the symbols ---

LOCAL_WARPS = ((1, 1), (2, 0.3), (0, 1), (0, 0.2))
# A local model has up to this many times n + 1 nodes. Ties with 4.
NEIGHBORS_PER_VARIABLE = 7.5
# The variance a of the kernel's linear term, and that of its remainder at |z| = 1.
LINEAR_TERM = 60.0  # Ties with 10.
REMAINDER_TERM = 0.12  # Ties with 0.02.
# The remainder's length scales in the direction of z, and in log |z|.
REMAINDER_LENGTHS = (1.5, 2.0)
# An output is modeled as linear or separable only if that lowers its deviance by this much.
STRUCTURE_EVIDENCE = 4.0
# A constraint is scaled linearly up to this many times its median size. The range is wide, so that
# a linear constraint stays linear.
LOCAL_LINEAR_RANGE = 1e3
# A neighbor is an outlier if the loss rises toward it this many times as steeply as the median.
OUTLIER_RATIO = 100.0

# --- The trust region ---

FIRST_RADIUS = 0.1  # Ties with 0.2 over all suites.
# The radius is never smaller than floats can model, nor larger than half of the box.
MIN_RADIUS, MAX_RADIUS = 1e-11, 0.5
# After a step without a gain, the radius is multiplied by SHRINKAGE to the power min(z /
# FULL_SHRINKAGE_Z, 1), where z is the predicted reduction in standard deviations.
SHRINKAGE = 0.75  # Ties with 0.5.
FULL_SHRINKAGE_Z = 3.0
# After a step that achieved half of its predicted reduction, the radius is at least this many times
# the step's length. Ties with 1.4.
GROWTH = 2.2
# After a short step with a gain, the radius keeps this share of its size, but is at most
# MAX_RADIUS_PER_STEP times the step's length.
RETENTION = 0.9
MAX_RADIUS_PER_STEP = 50.0
# In radii: a step shorter than the first means that the center is the model's minimizer, and
# rounding may lengthen a step up to the second.
CONVERGED_LENGTH, MAX_STEP_LENGTH = 0.01, 2.0
# The length of a geometry step, in radii. Ties with 0.6.
GEOMETRY_LENGTH = 0.25
# Geometry steps are compared by their mean minus this many standard deviations.
GEOMETRY_EXPLORATION = 4.0
# The rate α at which the metric adapts to the Hessian. It beats 0 on COCO, and ties with 0.15.
LEARNING_RATE = 0.27
# The least ratio between two curvatures in one update of the metric, and between two of its axes.
MIN_CURVATURE_RATIO, MIN_AXIS_RATIO = 0.01, 1e-4
# Under constraints, the Hessian that the metric adapts to gets this share of the objective's slope
# as curvature in every direction. Without it, a linear problem would have a Hessian of zero.
ISOTROPIC_CURVATURE = 0.1
# The least penalty on a constraint's violation, when the objective and the constraint are both
# scaled to change by about 1 across the region.
MIN_PENALTY = 0.5
# The least and greatest scale, in levels, of the noise that randomized rounding adds to a variable.
ROUNDING_SPREAD = (0.5, 4.0)

# --- The coarse region ---

# The region starts at the first radius, and starts there again if it shrinks below the second.
COARSE_RADIUS, COARSE_MIN_RADIUS = 0.3, 1e-3
# The ridges among which the local model chooses by likelihood.
COARSE_RIDGES = (0.0, 0.003, 0.1, 3.0)
# The valley's width is the distance over which the quadratic rises by this many standard deviations
# of the noise. Ties with 0.5.
COARSE_RISE = 2.0
# The radius tends to this many times that width.
COARSE_WIDTH = 2.5
# The least and the greatest factor on the radius in one step.
COARSE_RESIZING = (0.75, 1.2)
# This share of the points is placed on the valley's sides. Such a point minimizes
# COARSE_MEAN_WEIGHT × mean - standard deviation.
COARSE_SIDE_SHARE = 0.5
COARSE_MEAN_WEIGHT = 0.1

# --- The acquisition function and its search ---

# With one objective, the global step multiplies the standard deviation by this. On tuning tasks any
# factor from 1.6 to 3 ties, and on COCO so does 1. Calibrating the factor by leave-one-out or
# one-step-ahead errors gained nothing.
EXPLORATION = 2.0
# A mutation's size is drawn log-uniformly from the box's width down to so many halvings of it.
MUTATION_HALVINGS = 4.3
# By the last generation, mutations have shrunk by this factor. Ties with 0.22.
FINAL_SHRINKAGE = 0.6
# A variable that is drawn anew may overshoot its range by this share, and is then clipped. So the
# bounds themselves are tried too.
OVERSHOOT = 0.1
# Values more than this many median gaps above the best do not move a front's reference point.
WORST_GAP = 10.0
# The extreme step moves the reference point out by this many times the worst gaps.
EXTREME_REFERENCE_SHIFT = 4.0
# It also multiplies the standard deviations by a log-uniform factor between 1 and this.
EXTREME_EXPLORATION = 8.0
# Improvements of less than this share of the front's extent are ignored.
FRONT_RESOLUTION = 0.002
# A new point's distance from every pending point is at least this share of its distance from the
# nearest node, and at least MIN_PENDING_SPACING. Without that, workers get nearly the same point.
PENDING_SPACING = 0.25
MIN_PENDING_SPACING = 2e-4
# Under noise, each pending point that is nearer than that subtracts this from the log gain. It ties
# with 3 and 8 in score, and with 3 a batch has more repeats.
PENDING_PENALTY = 6.0
# Pending points are bunched if their root-mean-square offset per variable is below the radius. With
# so many bunched, a new point must not join them.
BUNCH_RADIUS, MAX_BUNCHED = 0.01, 4

# --- Costs ---

# Gain is divided by the cost to a power, which falls from 1 to this as the budget is spent.
LEAST_COST_EXPONENT = 0.25
# This many median gaps are added to each expected improvement before that division. So among points
# with far smaller improvements, the cheapest wins.
GAIN_FLOOR = 1e-4
# The predicted log cost is the surrogate's mean plus this many standard deviations.
COST_STDS = 1.0
# A resumed evaluation is predicted to cost at least this share of a new one, since the prediction
# less what has been paid may be too low.
MIN_RESUME_COST = 0.05
# This is subtracted from the log gain of a point that costs more than is left of the budget.
OVER_BUDGET_PENALTY = 3.0
# A local step gives up this share of its predicted reduction to cost e times less.
COST_SLOPE = 0.3
# A step's weight is divided by its relative cost, which is read from the latest so many results and
# clipped to this range.
STEP_COST_WINDOW, STEP_COST_RANGE = 30, (0.25, 4.0)

# --- Fidelity ---

# Adjacent levels in use differ by about this factor.
LEVEL_RATIO = 3.5
# The lowest level in use is LEAST_SAVING times below the top, or LEVEL_RANGE of the way down the
# logarithmic range if that is lower. The very lowest levels save little more, and a first epoch
# often ranks settings no better than chance.
LEAST_SAVING, LEVEL_RANGE = 12.0, 0.6
# The top level is due once the lower levels have cost this many times as much as the top.
BELOW_PER_TOP = 2.0
# It is also due after this many consecutive results per variable at lower levels, however cheap.
RESULTS_BELOW_PER_VARIABLE = 6
# The value of evaluating at a level is at least exp(-LEVEL_VALUE_FLOOR) times the standard
# deviation of the change that the result would make to the estimate at the top level.
LEVEL_VALUE_FLOOR = 3.0
# With k ≥ MIN_TOP_RESULTS results at the top level, the lower levels are modeled only if they
# predict those results with a rank correlation above LEAST_CORRELATION - CORRELATION_MARGIN / √k.
MIN_TOP_RESULTS = 4
LEAST_CORRELATION, CORRELATION_MARGIN = 0.5, 2.4

# --- Limits on the work of one suggestion ---

POPULATION, GENERATIONS, SURVIVORS = 60, 4, 4  # Ties with three generations.
# A fit of the hyperparameters takes this many steps of L-BFGS-B. With more nodes, a step or a
# generation costs more and changes less, so large models take fewer. On the enlarged instances, the
# limits for large models tie with having no such limits.
FIT_STEPS = 6
LARGE_MODEL_NODES, LARGE_MODEL_NODES_PER_VARIABLE = 100, 8
LARGE_MODEL_FIT_STEPS, LARGE_MODEL_GENERATIONS = 2, 2
# The global model is refitted when the results have grown by this factor or by this number.
REFIT_GROWTH, REFIT_INTERVAL = 1.1, 20
# The most points in the default initial design.
MAX_DESIGN = 30
# The most nodes. The second limit applies under noise, or with very many variables.
MAX_NODES, MAX_NODES_WIDE = 120, 300
# A local model's nodes are sought among at most this many results.
MAX_NEIGHBOR_POOL = 1000
# With more ordered variables than this, there is no local or coarse step.
MAX_LOCAL_VARIABLES = 100
# The most points of a front that are used, for 2, 3, 4 and more objectives.
MAX_FRONT = (200, 100, 40, 12)
# A restart considers at most this many of the best results.
MAX_RESTART_RESULTS = 200
# The most related runs that have a weight at one time.
MAX_SOURCES_USED = 5
# A parent with more choices than this has no branch step.
MAX_BRANCHES = 30

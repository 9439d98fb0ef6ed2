"""The tuning constants of lrest, each with its reason. Errors are mean squares of outputs of unit size."""

from sysid_lr.solver._gauss_newton import SearchState

# --- The data on which candidates compete
EXCERPT_SAMPLES = 10_000  # enough to rank candidates; the winner goes on to the whole record
EXCERPT_SAMPLES_PER_COEFFICIENT = 20  # a large structure needs a longer excerpt, or it would overfit that
EXCERPT_GROWTH = 10  # most steps are cheaper on a part, so the winner gets this much more data at a time
# A nonlinear fit of a short record depends on which part was held out, so up to these sizes each has a turn.
FOLDED_OUTPUT_VALUES = 2500
FOLDED_COEFFICIENTS = 400

# --- The structures that are tried
ORDERS_AT_ONCE = 2  # a nonlinear search over orders is costly, so it ends when this many bring nothing
IDLE_STEPS = 2  # likewise the search over degrees; one alone would never get past an idle u^2 to u^3
# The reach of Degree="auto", beyond which a fit takes minutes or has too few data.
HIGHEST_DEGREE = 7
HIGHEST_INPUT_DEGREE = 3
MOST_UNKNOWNS = {"polynomial": 1500, "auto": 2000}  # by Family
SAMPLES_PER_COEFFICIENT = 3
UNITS = (2, 4, 6, 8, 12, 16, 24)  # a network grows through these, which beats fitting its units all at once
LEAST_GROWTH = 1.15  # of its coefficients in one step, so that a large network passes some of those by
TYPICAL_UNITS = 8  # of a network whose size is open, for the length of its excerpt

# --- Networks
UNIT_SPREAD = 2.0  # of a new unit's v over the data; the ramp bends between -1 and 1
SLOWEST_FILTER = 20  # time constants in the record, of the bank in which an even nonlinearity is sought
# A model that is not contracting must stay within this many times the outputs' range, under inputs like the
# record's but so much larger, for so many samples.
WILD, STRESS, STRESS_SAMPLES = 5.0, 1.25, 4000
START_STATE_STEPS = 3  # suffice for the initial state of a linear model
HEADROOM = 1.0  # a bounded unit saturates this many times its range above the data, so it extrapolates
AT_GAIN = 0.99  # of MaxGain, from where the limit is said to hold the fit back
WITHIN_GAIN = 0.9999  # of MaxGain, so that a separate proof of the gain stays below that

# --- Starts
STARTS_OF_A_KIND = 2  # the most promising subspace states do not always give the best start
LONGEST_HORIZON = 40  # of the subspace step behind the surrogate states
WIDEST_PAST = 200  # samples times channels, as the subspace step costs the cube of that
EMBEDDING_LOSS = 0.2  # the error that a model may gain to start well inside the cone of the next degree
# A convex fit that is only a start is solved roughly, on as many samples as these flops buy for a Hessian.
ROUGH_TOLERANCE = 3e-2
ROUGH_FLOPS, LINEAR_ROUGH_FLOPS = 2e9, 2e8
ROUGH_SAMPLES = (300, 2000)

# --- The convex solve
CONVEX_ITERATIONS = {"primal-dual": 200, "barrier": 1000, "bfgs": 2000}  # several times what each needs
BFGS_FLOPS_PER_SAMPLE = 1e6  # about order 12, where a linear model's exact Hessian costs more than it saves
BFGS_SAMPLES = 400  # of the stretch whose Hessian restarts BFGS
NEGLIGIBLE_BOUND = 1e-16  # a sample, which ends the solve where the optimum is zero

# --- Refinement
REFINEMENT_ITERATIONS = 1000  # a safety net: the tolerance or the held-out error ends a fit long before
# What a start may spend before most are dropped: flops, and the least and the most steps.
TRIAL_BUDGET, LINEAR_TRIAL_BUDGET = (2e10, 6, 14), (1e9, 4, 12)
STARTS_BUDGET = 1.5e12  # flops for that first round, beyond which the later starts are left out
# Times Tolerance. A nonlinear fit creeps along flat valleys long after that has stopped mattering.
SLACK, LINEAR_SLACK = 500, 50
NEGLIGIBLE_ERROR = 1e-20  # which ends the search on noiseless data
STRONG_BARRIER = SearchState(damping=1e-2, barrier=0.1)  # keeps a nonlinear model smooth while it takes shape
WEAK_BARRIER = SearchState(damping=1e-2, barrier=0.01)  # a linear model has no shape to keep smooth

# --- Early stopping
CHANCE_GAIN = 4  # over the number of held-out samples: a smaller relative gain in their error may be noise
PATIENCE = 15  # steps without such a gain, as the held-out error has plateaus
FINAL_STEPS = 3  # the least that a nonlinear model takes on the whole record, to learn from the held-out part

# --- The final choice
CLEARLY_BETTER = 0.5  # so far below a simpler model's error that fitting that one to the end is pointless
EXACT = 1e-12  # models this close to the data need no consensus
IDLE_LEVEL = 0.03  # Degree="auto" keeps constant terms only if they remove this share of the error
CONSENSUS_STEPS = 8  # enough to reach the average, and too few to overfit the record again
CONSENSUS_START = SearchState(damping=1e-3, barrier=0.01)

# --- The choice among families. Each lead is a share of the better model's held-out error.
TIMING_LEAD = 0.2  # that a delay or feedthrough needs, as the small networks that try them differ by chance
REMATCH_UNITS = 4  # with which feedthrough must keep that lead
BOUNDED_LEAD = (
    1000  # over the record's length: on a short one, a bounded model may misbehave where no data are
)
HELD_BACK = 1.0  # of a bounded model that is not admitted, beyond which the fit says so
NONLINEAR_LEAD = (
    0.1  # in one-step errors; it caps Akaike's charge, as early stopping leaves parameters unused
)
IDLE_GROWTH, GROWTH_GAIN = 2, 0.03  # on a long record, units are added until so many steps gain less
FEW_SPIKES = 0.2  # the share of the one-step error below which leaving out spikes cannot change the choice

# --- The linear search
NOISELESS_FIT = 1e-16  # errors below this count as equal, so that the simpler model wins
START_FLOPS, START_STEPS = 2e8, 8  # for one step of all the starts that are tried, and the steps of each
LAG_RATIO = 3.0  # between the time constants that a new pole tries; a search closes such a gap
FIRST_COLOUR = (0.95, 0.0)  # the pole and the zero of a disturbance that wanders
# A trial fit serves a decision by BIC, to which neither this deviance nor this share of the error matters.
TRIAL_DEVIANCE, TRIAL_TOLERANCE = 0.1, 2e-4
LINEAR_ITERATIONS = 100  # for the final fit, which starts from a trial's end
TRIAL_STEPS = 30  # beyond them only spare states still move
NO_SLOWER = 0.8  # the share of a model's slowest decay rate that one with an extra state must keep
# How many times narrower a known start must make the gains' intervals. "zero" does not survive detrend.
NARROWER = {"steady": 1.2, "zero": 3.0}
# The share of the error that a free start must remove if a record seems to be at rest before one step.
# Before many steps it is that much less, as a held input is then no sign that the engineer waited.
NOT_AT_REST = 0.1
SIGNIFICANCE = 0.01  # low, as denying a real drift costs far more than whitening without need
WHITE, NEARLY_WHITE = 0.93, 0.8  # the share of the errors' variance that no autoregression removes
BIASED = 0.2  # a relative change of the gains that is worth some of the free run's fit
WRONG_GAIN = 0.15  # a relative change of the gains at a higher order that is worth a warning
LOOP_FEEDTHROUGH = 4  # feedthrough that cuts the error variance by more than this is no controller's
SETTLING = 3  # time constants. A pole that does not settle within the record may stand for a drift
UNIT_ROOT = 30  # samples times (1 - pole): the 1% point of the Dickey-Fuller test with a level and a trend
HIGH_PASS = 10  # time constants of the high-pass filter in the record; more would cost free-run fit

# --- Dead times, spikes and starts at rest
LONGEST_DELAY = 1000  # each sample of it becomes a state of the public model
DELAY_SAMPLES = 20_000  # which fix a delay as well as more would
SAMPLES_PER_DELAY = 20  # or more, so that each stretch of them outlasts the delay
GROWN_ORDERS = 3  # each of these is tried, as a spare state can stand in for a sample of delay
SPIKE_ROUNDS = 3  # of fitting again: the gross spikes, those that they hid, and a last look
REST_STEPS = 10  # of a nonlinear model that is tried from rest

"""The adaptive method's constants, each with its reason. The presets are in `settings`.

``make validate ONLY=ablation`` switches the heuristics among them off, one at a time.
"""

# Where samples go
CORNER_DIMENSIONS = 3  # up to which the corners come first: a member missed early never grows
CROWDING = 1.0  # 1 spaces samples like Chebyshev points: the worst cases often lie at the ends
AIMED_EVERY = 2  # every second sample goes where the estimate is least sure
BASE_STAKE = 4.0  # that of any scenario, beside its share in a risk over its probability
NEAR_LIMIT = 0.1  # the share of a limit within which it draws samples
LAG = 1.0  # with limits, the last step adds to each sample's distance, so decisive ones are renewed
TIE = 1e-6  # of nearly equal candidates the first is taken, whatever the solver's rounding

# What a check teaches
MISSES = 6  # the worst underestimated scenarios, which become samples
LEVEL_WEIGHT = 0.5  # the distance between responses that differ by a factor e, in units of f √m
LARGEST_RATIO = 3.0  # beyond it, a sample says too little about a point to be scaled further
PEAKS_PER_CHECK, PEAKS_KEPT = 32, 400  # worst cases between the listed scenarios, which join them

# When a run is checked. Shares of work are those of the samples' work.
PLAIN_CHECKS, LAST_PLAIN_CHECK = 4, 0.85  # without limits: at most, and the last one's progress
PLAIN_WORK = 2.0  # the most for those, if they solve all scenarios
DRAWN_WORK, FEWEST_DRAWS = 0.1, 20  # for those, where solving all scenarios is too much
DEMANDING_WORK, FEWEST_CHECKS = 1.5, 3  # with limits, or a risk that a few scenarios decide
CLOSEST_CHECKS = 5  # iterations

# Steps under limits. Violations are shares of a limit.
LEAST_GAIN = 0.1  # old samples have not seen the last steps, so a step closes only part of a gap
NOISE, FAR = 0.01, 0.1  # a violation that is no cause for concern, and one that is no lag
PATIENCE = 0.05  # the further violation at which the objective counts 1 / e
NARROWEST = 0.03  # of the asymptotes, in move limits
GREY_PRICE, HIGHEST_GREY_PRICE = 8.0, 2.0  # against the objective, per further greyness
DILATION = 0.4  # of the threshold. With 0.25, columns are 5 to 10 % heavier and keep faint braces.
LOAD_MARGIN, LOAD_PRICE = 0.05, 300.0  # material under a load: above the threshold, and in cells

# Restoring feasibility, at the end of a run with limits
RESTORING_SHARE, RESTORING_WORK, FEWEST_RESTORING = 0.1, 1.0, 5  # of the run, of work, iterations
MARGIN, TIGHT = 1e-3, 5e-3  # inside a limit: where a step aims, and what is good enough

# The rest
TYPICAL_FRACTION = 0.4  # for the scale of distances, where the volume is not known in advance
MOST_COORDINATES = 4  # of a sample; with more, no other sample is near it, and they are averaged
FORGOTTEN = 0.02  # the weight, against a new sample's, at which an averaged one is dropped
AUDIT_EVERY, MISLEADING = 10, 0.02  # rough solves are compared with fair ones; the error allowed
AUDIT_VOID_EVERY = 30  # the same for those that leave out the void, which save more

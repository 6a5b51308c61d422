"""Where things are in the arrays that the model's kernels share. Everything is float64 and standardised."""

# The parameters, in the order of the model's list.
VALUE_REVERSION, TREND_REVERSION, VALUE_SIGMA, TREND_SIGMA, NOISE_SIGMA, OUTLIER_RATE, OUTLIER_SIGMA = range(7)
FIRST_JUMP_RATE, VALUE_JUMP_SIGMA, TREND_JUMP_SIGMA = 7, 10, 11

# The kinds of jump, in the order of their rates.
KINDS = ("value", "trend", "joint")
VALUE_JUMP, TREND_JUMP, JOINT_JUMP = range(3)

# A particle is one history of jumps and outliers. It holds its weight, the Kalman mean and covariance of the value and
# the trend, whether the latest tick was an outlier, and marks for its latest jumps, newest first. The value is measured
# from the latest observation, so its precision does not depend on the price.
WEIGHT = 0
MEAN = 1
COVARIANCE = 3
WAS_OUTLIER = 6
MARK_COUNT = 7
FIRST_MARK = 8
# A mark says when a jump was and of what kind. Then, for its size in value and in trend, it holds the mean and the
# covariances with the present value and trend, through which later ticks revise that mean.
TICKS_AGO = 0
TIME_AGO = 1
KIND = 2
SIZES = 3
MARK_LENGTH = 9
MOST_MARKS = 4
RECENT_TICKS = 64
PARTICLE_LENGTH = FIRST_MARK + MOST_MARKS * MARK_LENGTH

# A table of jumps has a cell for each tick and kind: the probability, and its products with the time and the two sizes.
PROBABILITY, WHEN, VALUE_SIZE, TREND_SIZE = range(4)

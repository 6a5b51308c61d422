"""Where things are in the arrays that the family's kernels share.

`theta` has a level for each regime, then phi and sigma, then the noise's parameters, then any moves between regimes.
"""

from tickwise.numerics.jit import inlined

# The kinds of noise, and the parameters that each has.
NORMAL = 0
T = 1  # nu
GED = 2  # nu
MIXTURE = 3  # mean_0, mean_1, variance_0, variance_1, weight. Its means carry the level, so it has no mu.
JUMPS = 4  # jump_rate, jump_mean, jump_sigma
LEVERAGE = 5  # drift, nu, skew, rho

# A state starts with the log variance. What follows is the regimes' probabilities, or the probability of a jump, or
# for leverage the latest return and whether there was one.
LOG_VARIANCE = 0
FIRST_REGIME = 1
JUMP = 1
LAST_RETURN = 1
SEEN = 2

# Leverage stops growing at a shock of this many sd, so that one bad print cannot set the volatility for months.
LARGEST_SHOCK = 10.0


@inlined
def phi_row(noise: int, regimes: int) -> int:
    return 0 if noise == MIXTURE else regimes

"""The bounds that models keep a log variance in, so that no square of a standardised return overflows float32."""

from tickwise.numerics.elementary import clamp
from tickwise.numerics.jit import f32, inlined

LEAST_LOG_VARIANCE, MOST_LOG_VARIANCE = -28.0, 44.0


@inlined
def held(log_variance: float) -> float:
    return clamp(log_variance, f32(LEAST_LOG_VARIANCE), f32(MOST_LOG_VARIANCE))

"""Liu-West runs a compiled model's step in one kernel, which no patch of the model's methods would reach."""

from tickwise.filters.liu_west import LiuWest


def step_in_stages(patch):
    patch.setattr(LiuWest, "_observe", LiuWest._observe_in_stages)

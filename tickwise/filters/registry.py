"""Every online algorithm, by name."""

from tickwise.filters.base import Filter
from tickwise.filters.liu_west import LiuWest

FILTERS: dict[str, type[Filter]] = {algorithm.name: algorithm for algorithm in (LiuWest,)}

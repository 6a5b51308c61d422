"""Every online algorithm, by name."""

from typing import Any

from tickwise.filters.base import Filter
from tickwise.filters.bootstrap import Auxiliary, Bootstrap
from tickwise.filters.liu_west import LiuWest
from tickwise.filters.smc_squared import SmcSquared
from tickwise.filters.variable_rate.filter import VariableRate

FILTERS: dict[str, type[Filter[Any]]] = {
    algorithm.name: algorithm for algorithm in (LiuWest, Bootstrap, Auxiliary, SmcSquared, VariableRate)
}

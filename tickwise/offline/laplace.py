"""The posterior's modes and the curvature at each, which is Laplace's approximation, by Newton's method.

Several starts climb side by side, so that each call of the likelihood has many columns. Finite differences are taken
over half a posterior sd. That is far above the likelihood's rounding, and gives the curvature where the mass is.
Points are measured in the prior's sds, which makes one set of limits suit every model.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from tickwise.numerics.jit import Doubles
from tickwise.offline.interfaces import Progress
from tickwise.offline.moves import RULED_OUT, Target
from tickwise.offline.proposal_mixture import ProposalMixture

_FIRST_WIDTH = 0.2
_DIFFERENCE_IN_SDS = 0.5
# Where the surface is flat or curves up, it is taken to curve down this much, and a step is cut to this length.
_LEAST_BEND = 0.5
_LONGEST_STEP = 1.5
# With a sharper bend than this, rounding could leave the covariance with no Cholesky factor.
_MOST_BEND = 1e10
_STEP_LENGTHS = np.array([0.1, 0.4, 1.0, 1.7])
_MOST_STEPS = 16
_LEAST_GAIN = 0.3
# Climbs are joined within this squared distance, in sds. Any further, and a second mode on a ridge would be lost.
_SAME_PLACE = 2.0
# A climb that ends this far below the highest, in both log density and log mass, has found nothing that matters.
_NEGLIGIBLE = 8.0
# Where the starts find more modes than this, there are likely to be others that none of them found.
_MOST_MODES = 2

Heights = Callable[[list[Doubles]], list[Doubles]]
"""The log posterior at each column of each array."""


class _Climb(NamedTuple):
    point: Doubles
    height: float
    axes: Doubles
    """The principal axes of the curvature, as columns."""
    widths: Doubles
    """The sd along each."""
    ended: bool = False
    starts: int = 1
    """How many starts have come to this place."""

    @property
    def log_mass(self) -> float:
        return self.height + float(np.log(self.widths).sum())

    def rivals(self, best: "_Climb") -> bool:
        return max(self.height - best.height, self.log_mass - best.log_mass) > -_NEGLIGIBLE

    def covers(self, other: "_Climb") -> bool:
        apart = np.einsum("ij,i->j", self.axes, other.point - self.point) / self.widths
        return float(np.square(apart).sum()) < _SAME_PLACE


def approximate(target: Target, prior_draws: Doubles, starts: int, progress: Progress) -> ProposalMixture | None:
    """A component for each mode, climbing from `starts` of the `prior_draws`. None if the posterior is awkward."""
    sds = prior_draws.std(axis=1, keepdims=True)
    heights = _heights_of(target, sds)
    return _climb_to_modes(heights, _first_climbs(heights, prior_draws[:, : 2 * starts] / sds, starts), sds, progress)


def approximate_near(
    target: Target, prior_draws: Doubles, earlier: Doubles, progress: Progress
) -> ProposalMixture | None:
    """The same by one climb, from the middle of `earlier` draws of a posterior that was much like this one."""
    sds = prior_draws.std(axis=1, keepdims=True)
    heights = _heights_of(target, sds)
    middle = np.median(earlier / sds, axis=1)
    apart = earlier / sds - middle[:, None]
    variances, axes = np.linalg.eigh(np.einsum("in,jn->ij", apart, apart) / apart.shape[1])
    climb = _Climb(middle, heights([middle[:, None]])[0][0], axes, np.sqrt(np.maximum(variances, 1 / _MOST_BEND)))
    return _climb_to_modes(heights, [climb], sds, progress)


def _heights_of(target: Target, sds: Doubles) -> Heights:
    def heights(groups: list[Doubles]) -> list[Doubles]:
        scored = target(np.hstack(groups) * sds)
        ends = np.cumsum([group.shape[1] for group in groups])
        return np.split(np.fmax(scored.log_prior + scored.log_likelihood, RULED_OUT), ends[:-1])

    return heights


def _climb_to_modes(heights: Heights, climbs: list[_Climb], sds: Doubles, progress: Progress) -> ProposalMixture | None:
    starts = len(climbs)
    for number in range(_MOST_STEPS):
        progress(number / _MOST_STEPS)
        moving = [climb for climb in climbs if not climb.ended]
        if not moving:
            break
        climbs = _merged([climb for climb in climbs if climb.ended] + _stepped(heights, moving))
    modes = [climb for climb in climbs if climb.rivals(climbs[0])]
    agreed = len(modes) <= _MOST_MODES and 2 * sum(mode.starts for mode in modes) > starts
    return _mixture(modes, sds) if agreed and all(mode.ended for mode in modes) else None


def _mixture(modes: list[_Climb], sds: Doubles) -> ProposalMixture:
    """The weights are evened out, because the curvature gives only a rough idea of a mode's mass."""
    weights = softmax([mode.log_mass / 2 for mode in modes])
    means = np.array([mode.point * sds[:, 0] for mode in modes])
    roots = np.array([sds * mode.axes * mode.widths for mode in modes])
    return ProposalMixture(weights, means, np.linalg.cholesky(np.einsum("kia,kja->kij", roots, roots)))


def _first_climbs(heights: Heights, points: Doubles, count: int) -> list[_Climb]:
    """From the highest of the points."""
    size = len(points)
    found = heights([points])[0]
    best = np.argsort(-found, kind="stable")[:count]
    return [_Climb(points[:, column], found[column], np.eye(size), np.full(size, _FIRST_WIDTH)) for column in best]


def _merged(climbs: list[_Climb]) -> list[_Climb]:
    """Highest first. A climb that has reached a higher one need not go on."""
    kept: list[_Climb] = []
    for climb in sorted(climbs, key=lambda each: -each.height):
        place = next((place for place, higher in enumerate(kept) if higher.covers(climb)), None)
        if place is None:
            kept.append(climb)
        else:
            kept[place] = kept[place]._replace(starts=kept[place].starts + climb.starts)
    return kept


def _stepped(heights: Heights, climbs: list[_Climb]) -> list[_Climb]:
    around = heights([_stencil(climb) for climb in climbs])
    aimed = [_aim(climb, found) for climb, found in zip(climbs, around, strict=True)]
    lines = [climb.point[:, None] + step[:, None] * _STEP_LENGTHS for climb, step in aimed]
    along = heights(lines)
    return [_moved(climb, line, found) for (climb, _), line, found in zip(aimed, lines, along, strict=True)]


def _stencil(climb: _Climb) -> Doubles:
    """A point ahead on each axis, one behind on each, and one ahead on each pair."""
    ways = climb.axes * climb.widths * _DIFFERENCE_IN_SDS
    first, second = np.triu_indices(len(ways), 1)
    return climb.point[:, None] + np.hstack([ways, -ways, ways[:, first] + ways[:, second]])


def _aim(climb: _Climb, around: Doubles) -> tuple[_Climb, Doubles]:
    """The climb with the curvature that the heights at its stencil show, and Newton's step."""
    size = len(climb.point)
    if around.min() <= RULED_OUT / 2:
        return climb._replace(widths=climb.widths / 3), np.zeros(size)
    slopes, information = _differences(around - climb.height, size)
    per_unit = climb.axes / (climb.widths * _DIFFERENCE_IN_SDS)
    bends, axes = np.linalg.eigh(np.einsum("ia,ab,jb->ij", per_unit, information, per_unit))
    bends = np.clip(np.abs(bends), _LEAST_BEND, _MOST_BEND)
    pulls = np.einsum("ij,ia,a->j", axes, per_unit, slopes)
    step = np.einsum("ij,j->i", axes, np.clip(pulls / bends, -_LONGEST_STEP, _LONGEST_STEP))
    return climb._replace(axes=axes, widths=bends**-0.5), step


def _differences(rises: Doubles, size: int) -> tuple[Doubles, Doubles]:
    """The gradient and minus the Hessian, in steps of the stencil."""
    ahead, behind, paired = np.split(rises, [size, 2 * size])
    first, second = np.triu_indices(size, 1)
    information = np.diag(-ahead - behind)
    information[first, second] = information[second, first] = ahead[first] + ahead[second] - paired
    return (ahead - behind) / 2, information


def _moved(climb: _Climb, line: Doubles, found: Doubles) -> _Climb:
    """One that had no room for its stencil has not moved, and tries again with a smaller one."""
    if (line == climb.point[:, None]).all():
        return climb
    gain = float(found.max()) - climb.height
    if gain > 0:
        climb = climb._replace(point=line[:, found.argmax()], height=float(found.max()))
    return climb._replace(ended=gain < _LEAST_GAIN)

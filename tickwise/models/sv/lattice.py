"""The likelihood by quadrature: the forward algorithm, with the log variance on a lattice.

A sum over evenly spaced nodes integrates a normal density with an error that falls as exp(-2 pi² sd² / spacing²), so a
spacing of 1.4 sd is already good to 1e-4, and a filter's whole law fits on a few dozen nodes. Only the window of nodes
that hold any mass is worked on. Sixteen sets of parameters run at once, each in a lane with a spacing of its own.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tickwise.models.log_variance import LEAST_LOG_VARIANCE, MOST_LOG_VARIANCE
from tickwise.models.skewed_t import DRIFT
from tickwise.models.sv import layout as at
from tickwise.models.sv.noise import fill_log_densities
from tickwise.models.sv.particles import shock_of
from tickwise.numerics.elementary import clamp, exp32, rough_exp2
from tickwise.numerics.jit import Doubles, Floats, Indices, f32, f64, i32, inlined, inner_kernel
from tickwise.numerics.lanes import LANES, aligned_zeros, fold, repeat

# Were this a multiple of 64, every row of the table would compete for the same sets of the nearest cache.
_NODES = 470
_MARGIN = 43
_SPACING_IN_SDS = 1.4
# The nodes must also resolve the likelihood of one return, unless a step would then reach beyond the margin.
_WIDEST_SPACING = 0.6
_WIDEST_STEP = 3.4
_REACH_IN_SDS = 7.0
# Regimes' levels lie at most this many nodes apart. A sigma too small for that spacing is taken to be larger.
_MOST_APART = 128
_LEAST_SD = 1e-4
# Mass is dropped from the window's edges below these. A large return can revive the upper tail, but none the lower.
_LEAST_BELOW = 1e-6
_LEAST_ABOVE = 1e-12
_LEAST_LOG_FACTOR = -26.0
_MODEST = 1e-5
_CHUNK = 20 * LANES
# The bells of moves of up to this many nodes are kept.
_KEPT_DISTANCE = 24

# The rows of the table, which all have an entry for each node and lane. A step's sd is in nodes, and is either the
# whole of it or the rest after what the last return explains. `_LOGS` has the latest return's log densities.
_X, _INVERSE, _LEVER, _WHOLE, _REST, _ROOM_BELOW, _ROOM_ABOVE, _LOGS = range(8)
# These are scratch.
_MOVING, _SHIFT, _PART, _SUMS, _ROWS = range(8, 13)

Sides = tuple[Floats, Floats]
Window = tuple[int, int]
Kept = tuple[Floats, Indices]


class Dynamics(NamedTuple):
    """How the log variance moves. Each array's last axis is for the lanes."""

    levels: Doubles
    phi: Doubles
    sigma: Doubles
    rho: Doubles
    shares: Floats
    """The regimes' probabilities at the start."""
    matrices: Floats


class Moves(NamedTuple):
    """The same on the lattice. Each array's first axis is for the regimes."""

    matrices: Floats
    pulls: Floats
    """How far each node's mass is expected to move, in nodes."""
    shifts: Floats
    """The same, but never off the lattice."""
    reach: int
    bells: Floats
    """For each distance, the share of each node's mass that moves it. Without leverage, that is alike at every step."""
    known: Indices
    """For each distance, the range of its bells that has been worked out so far."""


class Integral(NamedTuple):
    log_likelihoods: Doubles
    nodes: Floats
    masses: Floats
    """Of the last state."""

    def draw(self, lanes: NDArray[np.intp], uniforms: Doubles) -> Doubles:
        """A log variance and a regime from each of these lanes, in two rows."""
        running = self.masses.reshape(-1, LANES).cumsum(axis=0, dtype=np.float64)[:, lanes]
        regimes, nodes = np.divmod((running[:-1] < uniforms * running[-1]).sum(axis=0), _NODES)
        return np.array([self.nodes[nodes * LANES + lanes], regimes])


def integrate(noise: int, terms: Floats, dynamics: Dynamics, steps: Doubles) -> Integral:
    """`terms` is from `noise_terms`. `steps` has a row for each step, with its value and half its cell."""
    table, pulls, masses, reach = _lay_out(dynamics)
    results = np.array([np.zeros(LANES), np.ones(LANES)])
    moves = _moves(_tiled(dynamics.matrices), table, pulls, reach)
    _run(noise, _tiled(terms), table, moves, steps, masses, results)
    return Integral(results[0], table[_X], masses[len(steps) & 1])


def _moves(matrices: Floats, table: Floats, pulls: Floats, reach: int) -> Moves:
    shifts = np.clip(pulls, table[_ROOM_BELOW], table[_ROOM_ABOVE])
    rows = (len(pulls), 2 * _KEPT_DISTANCE + 1)
    # Few of the bells are ever used, so they are not zeroed. They start on a cache line, as the other arrays do.
    room = np.empty(math.prod(rows) * _NODES * LANES + LANES, np.float32)
    skipped = -(room.ctypes.data // 4) % LANES
    bells = room[skipped : skipped - LANES].reshape(*rows, _NODES * LANES)
    return Moves(matrices, pulls, shifts, reach, bells, np.zeros((*rows, 2), np.int32))


def _zeros(*shape: int) -> Floats:
    return aligned_zeros(math.prod(shape) * _NODES * LANES).reshape(*shape, _NODES, LANES)


def _flat(array: Floats) -> Floats:
    return array.reshape(*array.shape[:-2], _NODES * LANES)


def _tiled(by_lane: Floats) -> Floats:
    result = _zeros(*by_lane.shape[:-1])
    result[...] = by_lane[..., None, :]
    return _flat(result)


def _lay_out(dynamics: Dynamics) -> tuple[Floats, Floats, Floats, int]:
    """The table; each regime's pull on each node; the masses, with room for the next step's; and a step's reach."""
    levels, phi, sigma, rho, shares, _ = dynamics
    rest = np.maximum(sigma * np.sqrt(1 - rho**2), _LEAST_SD)
    lowest = levels.min(axis=0)
    highest = levels.max(axis=0)
    spacing = np.minimum(_SPACING_IN_SDS * rest, _WIDEST_SPACING)
    spacing = np.max([spacing, sigma / _WIDEST_STEP, (highest - lowest) / _MOST_APART], axis=0)
    sds = np.maximum([sigma / spacing, rest / spacing], 1 / _SPACING_IN_SDS)
    table = _zeros(_ROWS)
    nodes = np.arange(_NODES)[:, None] - _NODES // 2
    table[_X] = np.clip((lowest + highest) / 2 + nodes * spacing, LEAST_LOG_VARIANCE, MOST_LOG_VARIANCE)
    table[_INVERSE] = np.exp(-0.5 * table[_X])
    table[_LEVER] = sigma * rho / spacing
    table[[_WHOLE, _REST]] = -0.5 * math.log2(math.e) / sds[:, None] ** 2
    room = _NODES // 2 - _MARGIN
    table[_ROOM_BELOW], table[_ROOM_ABOVE] = -room - nodes, room - nodes
    apart = ((levels - (lowest + highest) / 2) / spacing)[:, None] - nodes
    pulls, masses = _zeros(len(levels)), _zeros(2, len(levels))
    pulls[...] = (1 - phi) * apart
    logs = -0.5 * (1 - phi**2) * (apart / sds[0]) ** 2
    heights = np.exp(np.maximum(logs, _LEAST_LOG_FACTOR)) * ((logs > _LEAST_LOG_FACTOR) & (np.abs(nodes) < room))
    masses[0] = heights * (shares / heights.sum(axis=1))[:, None]
    return _flat(table), _flat(pulls), _flat(masses), math.ceil(_REACH_IN_SDS * sds.max() - 0.01)


@inlined
def _distances(moving: Floats, shifts: Floats, reach: int) -> tuple[int, int]:
    """The range of distances, in nodes, that these masses move."""
    least, most = i32(_NODES), i32(-_NODES)
    for i in range(len(moving)):
        whole = i32(np.floor(shifts[i]))
        counts = moving[i] > f32(_LEAST_ABOVE)
        least = min(least, whole if counts else i32(_NODES))
        most = max(most, whole if counts else i32(-_NODES))
    return least - reach + 1, most + reach + 1


@inlined
def _bell(distance: int, shift: float, bend: float) -> float:
    """The share of a mass that moves this distance, but for a constant factor."""
    apart = f32(distance) - shift
    return rough_exp2(apart * apart * bend)


@inner_kernel
def _fill_bells(bells: Floats, distance: int, shifts: Floats, bends: Floats) -> None:
    for i in range(len(bells)):
        bells[i] = _bell(distance, shifts[i], bends[i])


@inlined
def _keep_bells(bells: Floats, known: Indices, distance: int, shifts: Floats, bends: Floats, span: Window) -> None:
    """Widens the `known` range of one distance's bells until it covers the span."""
    low, high = span
    if known[0] == known[1]:
        known[0] = known[1] = low
    if low < known[0]:
        _fill_bells(bells[low : known[0]], distance, shifts[low:], bends)
        known[0] = low
    if high > known[1]:
        _fill_bells(bells[known[1] : high], distance, shifts[known[1] :], bends)
        known[1] = high


@inner_kernel
def _spread(
    table: Floats, shifts: Floats, bends: Floats, reach: int, kept: Kept, span: Window, target: Floats
) -> Window:
    """Adds to the target a normal bell for each mass, about its shifted place. Returns the entries that it reached."""
    bells, known = kept
    start, stop = span
    first = len(target)
    end = 0
    nearest, furthest = _distances(table[_MOVING, start:stop], shifts[start:stop], reach)
    for distance in range(nearest, furthest):
        low = min(max(start, -distance * LANES), stop)
        place = low + distance * LANES
        reached = target[place : place + stop - low]
        sources = table[_MOVING, low:]
        row = distance + _KEPT_DISTANCE
        if 0 <= row < len(bells):
            _keep_bells(bells[row], known[row], distance, shifts, bends, span)
            shares = bells[row, low:]
            for i in range(len(reached)):
                reached[i] += sources[i] * shares[i]
        else:
            places = shifts[low:]
            for i in range(len(reached)):
                reached[i] += sources[i] * _bell(distance, places[i], bends[i])
        first = min(first, place)
        end = max(end, place + len(reached))
    return first, end


@inlined
def _lever(table: Floats, pulls: Floats, excess: Floats, low: int) -> None:
    """Sets the table's shifts, from `low` on, to those after a return."""
    shifts, row = table[_SHIFT, low:], pulls[low:]
    below, above, inverses = table[_ROOM_BELOW, low:], table[_ROOM_ABOVE, low:], table[_INVERSE, low:]
    for i in range(len(excess)):
        shifts[i] = clamp(row[i] + table[_LEVER, i] * shock_of(excess[i], f32(0), inverses[i]), below[i], above[i])


@inner_kernel
def _advance(table: Floats, moves: Moves, excess: Floats, sides: Sides, window: Window) -> Window:
    """Moves the masses one step on, to the other side. `excess` is the last return less the drift, or is empty."""
    masses, target = sides
    low, high = window
    moving = table[_MOVING, low:high]
    first = table.shape[1]
    end = 0
    bends = table[_REST if len(excess) else _WHOLE]
    kept_rows = 0 if len(excess) else moves.bells.shape[1]
    for regime in range(len(masses)):
        for source in range(len(masses)):
            row = masses[source, low:]
            shares = moves.matrices[source, regime]
            for i in range(len(moving)):
                moving[i] = shares[i] * row[i] + (moving[i] if source else f32(0))
        _lever(table, moves.pulls[regime], excess, low)
        shifts = table[_SHIFT] if len(excess) else moves.shifts[regime]
        kept = (moves.bells[regime, :kept_rows], moves.known[regime])
        # Far nodes are pulled further than near ones, so each chunk has a band of its own.
        for chunk in range(low, high, _CHUNK):
            span = (chunk, min(chunk + _CHUNK, high))
            reached = _spread(table, shifts, bends, moves.reach, kept, span, target[regime])
            first = min(first, reached[0])
            end = max(end, reached[1])
    return min(first, end), end


@inlined
def _factor(log_density: float) -> float:
    return exp32(log_density) if log_density > f32(_LEAST_LOG_FACTOR) else f32(0)


@inner_kernel
def _weigh(masses: Floats, low: int, factors: Floats, sums: Floats) -> None:
    """Leaves each lane's sum of masses times factors at the start of `sums`."""
    for regime in range(len(masses)):
        row = masses[regime, low:]
        for i in range(len(factors)):
            sums[i] = row[i] * factors[i] + (sums[i] if regime else f32(0))
    fold(sums[: len(factors)])


@inlined
def _rescale_lane(masses: Floats, low: int, lane: int, logs: Floats, factors: Floats) -> float:
    """Measures a lane's factors from the largest at a node that holds any mass, and returns the log of that."""
    peak = f32(-1e30)
    for regime in range(len(masses)):
        for i in range(lane, len(logs), LANES):
            peak = max(peak, logs[i]) if masses[regime, low + i] > f32(1e-20) else peak
    for i in range(lane, len(logs), LANES):
        factors[i] = _factor(min(logs[i] - peak, f32(0)))
    return f64(peak)


@inner_kernel
def _condition(table: Floats, masses: Floats, window: Window, totals: Doubles, products: Doubles) -> None:
    """Bayes' rule in place, by the table's log densities. The evidence is `products` times exp(`totals`)."""
    low = window[0]
    count = window[1] - window[0]
    logs = table[_LOGS, low : low + count]
    factors, sums, before = table[_PART, :count], table[_SUMS, :count], table[_MOVING]
    for i in range(count):
        factors[i] = 1
    _weigh(masses, low, factors, before)
    for i in range(count):
        factors[i] = _factor(logs[i])
    _weigh(masses, low, factors, sums)
    extreme = False
    for lane in range(LANES):
        if not f32(_MODEST) < sums[lane] < f32(1 / _MODEST):
            totals[lane] = totals[lane] + _rescale_lane(masses, low, lane, logs, factors)
            extreme = True
    if extreme:
        _weigh(masses, low, factors, sums)
    for lane in range(LANES):
        products[lane] *= sums[lane] / before[lane]
        sums[lane] = f32(1) / max(sums[lane], f32(1e-30))
    repeat(sums)
    for regime in range(len(masses)):
        row = masses[regime, low:]
        for i in range(count):
            mass = row[i] * (factors[i] * sums[i])
            row[i] = mass if mass > f32(_LEAST_ABOVE) else f32(0)


@inlined
def _score(noise: int, terms: Floats, table: Floats, window: Window, value: float, half_width: float) -> None:
    here = slice(*window)
    logs = table[_LOGS, here]
    if math.isnan(value):
        logs[:] = 0
    else:
        part = table[_PART, : len(logs)]
        fill_log_densities(noise, terms, table[_X, here], table[_INVERSE, here], value, half_width, logs, part)


@inlined
def _holds(masses: Floats, place: int, least: float) -> bool:
    for regime in range(len(masses)):
        for mass in masses[regime, place : place + LANES]:
            if mass > least:
                return True
    return False


@inlined
def _trim(masses: Floats, low: int, high: int) -> Window:
    while low < high and not _holds(masses, low, f32(_LEAST_BELOW)):
        low += LANES
    while low < high and not _holds(masses, high - LANES, f32(_LEAST_ABOVE)):
        high -= LANES
    return low, high


@inner_kernel
def _run(
    noise: int, terms: Floats, table: Floats, moves: Moves, steps: Doubles, both: Floats, results: Doubles
) -> None:
    """Leaves the log likelihoods in the first row of `results`. The masses change sides in `both` at every step."""
    totals = results[0]
    products = results[1]
    written = (0, table.shape[1])
    scored = (0, 0)
    last = math.nan
    for t in range(len(steps)):
        masses, target = both[t & 1], both[1 - (t & 1)]
        window = _trim(masses, *written)
        excess = table[_SUMS, : window[1] - window[0] if noise == at.LEVERAGE and not math.isnan(last) else 0]
        for i in range(len(excess)):
            excess[i] = f32(last) - terms[DRIFT, i]
        reached = _advance(table, moves, excess, (masses, target), window)
        last = steps[t, 0]
        for regime in range(len(masses)):
            used = masses[regime, written[0] : written[1]]
            for i in range(len(used)):
                used[i] = 0
        written = reached
        if reached[0] == reached[1]:
            totals[:] = -math.inf
            return
        # Through a flat stretch every return is the same, and so are its densities.
        repeated = t > 0 and last == steps[t - 1, 0] and steps[t, 1] == steps[t - 1, 1]
        if not (repeated and scored[0] <= reached[0] and reached[1] <= scored[1]):
            scored = reached
            _score(noise, terms, table, scored, last, steps[t, 1])
        _condition(table, target, written, totals, products)
        # Densities are multiplied up, to take one log for several steps.
        for lane in range(LANES if t % 8 == 7 or t == len(steps) - 1 else 0):
            totals[lane] = totals[lane] + math.log(products[lane])
            products[lane] = 1.0

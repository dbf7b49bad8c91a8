"""The kernel that minimises a convex quadratic with bounds, kinks and linear rows, from a warm start.

Bounds and the columns' own kinks are kept exactly, by an active set. The rows go into an augmented Lagrangian, which
needs no feasible start and does not mind degeneracy. Nothing here bears on a bound's validity.
"""

from typing import Any

import numpy as np

from dsmodel.core.arrays import EPS, Floats, Ints
from dsmodel.lattice.runtime.jit import inline, kernel, routine

# The lines of `columns`. A column costs `ABSOLUTE * |y - CENTRE|`, with a NaN centre for no kink. `GRADIENT` is
# the quadratic's at `Y`, `LENGTH` a typical size, and `NOISE` the round-off in the gradient. The rest are scratch.
Y, GRADIENT, LO, HI, CENTRE, ABSOLUTE, LENGTH, NOISE, SIDE, SLOPE, STEP, ROUND_OFF, BENT = range(13)
# The lines of `rows`. A row's value is `OFFSET + plain @ y + kinked @ |y - CENTRE|`, and it costs the greatest product
# of that with a multiplier from `LEAST` to `MOST`. `SIZE` is a typical value.
OFFSET, LEAST, MOST, SIZE, MULTIPLIER, STIFFNESS, FORCE, VALUE, RATE, ERROR, ALLOWED = range(11)
COLUMN_LINES, ROW_LINES = 13, 11
PLAIN, KINKED = 0, 1  # the lines of `data`, which holds the rows' coefficients column by column
SOLVED, UNFINISHED, INFEASIBLE, UNBOUNDED = range(4)

_LOST = 1e-13  # of its diagonal element: a smaller pivot is round-off, and its column depends on the others
_ROUNDING = 4e-15  # of the sizes of a slope's parts
_DEPENDENT_SLOPE = 10.0  # times its round-off: with less, a dependent column stays where it is
_RELEASED = 0.3  # columns that promise this share of the best gain leave their bounds together
_SLIGHT = 1e-3  # of the gain so far: steps on one face that gain less are soon only chasing round-off
_FAR = 1e12  # typical lengths: a descent that goes on beyond this has no end
_FAST, _STALLED = 0.02, 0.5  # the shares of its error that an update leaves, beyond which a row is stiffened
_MOST_UPDATES, _MOST_TRIALS, _MOST_IDLE = 40, 60, 12  # of multipliers, in a line search, and steps that gain nothing


@inline
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@inline
def is_bending(rows: Floats, i: int) -> bool:
    """Whether the row's penalty has curvature."""
    return rows[LEAST, i] < rows[FORCE, i] < rows[MOST, i]


@routine
def slope_of(columns: Floats, rows: Floats, ptr: Ints, row: Ints, data: Floats, j: int) -> tuple[float, float, float]:
    """The Lagrangian's slope in a column without its kink, the kink's weight, and their round-off."""
    slope, weight, size = columns[GRADIENT, j], columns[ABSOLUTE, j], abs(columns[GRADIENT, j])
    for at in range(ptr[j], ptr[j + 1]):
        force = rows[FORCE, row[at]]
        slope, weight = slope + data[PLAIN, at] * force, weight + data[KINKED, at] * force
        size += abs(data[PLAIN, at] * force)
    return slope, weight, _ROUNDING * (size + weight) + columns[NOISE, j]


@routine
def list_free(columns: Floats, free: Ints) -> int:
    """The columns that are on neither a bound nor a kink. `SIDE` is 0 for the others, and else the side of the kink."""
    count = 0
    for j in range(columns.shape[1]):
        y = columns[Y, j]
        columns[SIDE, j] = 0.0
        if columns[LO, j] < y < columns[HI, j] and y != columns[CENTRE, j] and count < len(free):
            columns[SIDE, j], free[count], count = -1.0 if y < columns[CENTRE, j] else 1.0, j, count + 1
    return count


@routine
def factorise(
    hessian: Floats, columns: Floats, rows: Floats, ptr: Ints, row: Ints, data: Floats, space: Any, count: int
) -> float:
    """U of U'U for the Lagrangian's Hessian on the free columns, and the bending rows' `block`. Returns the work.

    A dependent column gets a small negative pivot, and nothing else in its line.
    """
    free, slot, block, factor = space
    bending, work = 0, count * count * (3 + count / 12)
    for i in range(len(slot)):
        slot[i] = -1
        if is_bending(rows, i):
            slot[i], bending = bending, bending + 1
            block[slot[i], :count] = 0.0
    for a in range(count):
        j = free[a]
        for b in range(a, count):
            factor[a, b] = hessian[j, free[b]]
        for at in range(ptr[j], ptr[j + 1]):
            if slot[row[at]] >= 0:
                value = data[PLAIN, at] + columns[SIDE, j] * data[KINKED, at]
                block[slot[row[at]], a] = value * np.sqrt(rows[STIFFNESS, row[at]])
    for a in range(count):
        line = factor[a, a:count]
        for i in range(bending):
            if block[i, a] != 0:
                add_scaled(line, block[i, a], block[i, a:count])
                work += 4 + count / 6
        diagonal = line[0]
        for above in range(a):
            if factor[above, a] != 0:
                add_scaled(line, -factor[above, a], factor[above, a:count])
        if line[0] > _LOST * diagonal:
            scale = 1 / np.sqrt(line[0])
            for b in range(count - a):
                line[b] *= scale
        else:
            line[:] = 0.0
            line[0] = -np.sqrt(_LOST * (diagonal if diagonal > 0 else _flat_curvature(columns, free[a])))
    return work + 2 * bending * count


@inline
def _flat_curvature(columns: Floats, j: int) -> float:
    return max(columns[NOISE, j] / _ROUNDING / columns[LENGTH, j], 1e-100)


@routine
def _direction(columns: Floats, factor: Floats, free: Ints, count: int) -> tuple[float, bool]:
    """Newton's step into `STEP`. Returns the slope along it, and whether it follows a direction without curvature."""
    step, slope, is_flat = columns[STEP, :count], 0.0, False
    for a in range(count):
        step[a] = -columns[SLOPE, a]
    for a in range(count):
        if factor[a, a] < 0:
            step[a] *= abs(step[a]) > _DEPENDENT_SLOPE * columns[ROUND_OFF, a]
            is_flat |= step[a] != 0
        step[a] /= factor[a, a]
        slope -= step[a] * step[a]
        add_scaled(step[a + 1 :], -step[a], factor[a, a + 1 : count])
    for a in range(count - 1, -1, -1):
        rest = step[a]
        for b in range(a + 1, count):
            rest -= factor[a, b] * step[b]
        step[a] = rest / factor[a, a]
    return slope, is_flat


@inline
def _end(columns: Floats, j: int, way: float) -> float:
    """The bound or kink at which a free column stops."""
    end, centre = columns[HI, j] if way > 0 else columns[LO, j], columns[CENTRE, j]
    return centre if way * columns[SIDE, j] < 0 and way * (end - centre) > 0 else end


@routine
def _line_search(rows: Floats, slope: float, curvature: float, longest: float) -> tuple[float, int]:
    """The length at which the slope, which is piecewise linear and rises, is 0; and the trials that it took."""
    below, above, length = 0.0, np.inf, min(1.0, longest)
    for trial in range(1, _MOST_TRIALS):
        now, bend = slope + length * curvature, curvature
        for i in range(rows.shape[1]):
            rate = rows[RATE, i]
            if rate != 0:
                wanted = rows[MULTIPLIER, i] + rows[STIFFNESS, i] * (rows[VALUE, i] + length * rate)
                force = min(max(wanted, rows[LEAST, i]), rows[MOST, i])
                now += rate * (force - rows[FORCE, i])
                bend += rows[STIFFNESS, i] * rate * rate * (force == wanted)
        if abs(now) <= -1e-6 * slope or (now < 0 and length == longest):
            return length, trial
        below, above = (length, above) if now < 0 else (below, length)
        if above - below <= 1e-13 * below:
            break
        length = min(length - now / bend if bend > 0 else -1.0, longest)
        if not below < length < above:
            length = min(1e3 * below, longest) if above == np.inf else max(np.sqrt(below * above), 1e-3 * above)
    return min(above, length), trial


@routine
def _set_forces(rows: Floats) -> bool:
    """Returns whether a row began or ceased to bend."""
    turned = False
    for i in range(rows.shape[1]):
        was = is_bending(rows, i)
        wanted = rows[MULTIPLIER, i] + rows[STIFFNESS, i] * rows[VALUE, i]
        rows[FORCE, i] = min(max(wanted, rows[LEAST, i]), rows[MOST, i])
        turned |= was != is_bending(rows, i)
    return turned


@routine
def _release(
    hessian: Floats, columns: Floats, rows: Floats, ptr: Ints, row: Ints, data: Floats, free: Ints, count: int
) -> int:
    """Free the columns that gain most by leaving their bounds or kinks. Returns how many are free then."""
    best, gains, ways = 0.0, columns[BENT], columns[STEP]
    for j in range(columns.shape[1]):
        gains[j], y, centre = 0.0, columns[Y, j], columns[CENTRE, j]
        if columns[SIDE, j] == 0 and columns[LO, j] < columns[HI, j]:
            slope, weight, noise = slope_of(columns, rows, ptr, row, data, j)
            up = -slope - (-weight if y < centre else weight) if y < columns[HI, j] else 0.0
            down = slope + (weight if y > centre else -weight) if y > columns[LO, j] else 0.0
            fall = max(up, down)
            if fall > noise:
                gains[j] = fall / (hessian[j, j] / fall + 1 / columns[LENGTH, j])
                best, ways[j] = max(best, gains[j]), 1.0 if up > down else -1.0
    most = min(len(free), count + 4 + count // 2)
    for share in (1.0, _RELEASED):
        for j in range(columns.shape[1]):
            if gains[j] >= share * best > 0 and columns[SIDE, j] == 0 and count < most:
                y, centre = columns[Y, j], columns[CENTRE, j]
                columns[SIDE, j] = ways[j] if y == centre else -1.0 if y < centre else 1.0
                free[count], count = j, count + 1
    return count


@routine
def _pin(columns: Floats, free: Ints, count: int) -> int:
    """Take out the free columns that are at an end, and that the step leads beyond it."""
    kept = 0
    for a in range(count):
        j, way = free[a], np.sign(columns[STEP, a])
        if way != 0 and columns[Y, j] == _end(columns, j, way):
            columns[SIDE, j] = 0.0
        else:
            free[kept], kept = j, kept + 1
    return kept


@routine
def _enter(hessian: Floats, columns: Floats, rows: Floats, ptr: Ints, row: Ints, data: Floats, tol: float) -> float:
    """Bring the start inside the bounds, and evaluate the rows. Returns the change in the quadratic."""
    change = 0.0
    for i in range(rows.shape[1]):
        rows[VALUE, i], rows[ERROR, i] = rows[OFFSET, i], np.inf
        rows[ALLOWED, i] = tol * (abs(rows[OFFSET, i]) + 1e-2 * rows[SIZE, i])
    for j in range(columns.shape[1]):
        y = min(max(columns[Y, j], columns[LO, j]), columns[HI, j])
        step = y - columns[Y, j]
        if step != 0:
            change += step * (columns[GRADIENT, j] + hessian[j, j] * step / 2)
            add_scaled(columns[GRADIENT], step, hessian[j])
            columns[Y, j] = y
        distance = abs(y - columns[CENTRE, j]) if columns[CENTRE, j] == columns[CENTRE, j] else 0.0
        if y != 0 or distance != 0:
            for at in range(ptr[j], ptr[j + 1]):
                part = data[PLAIN, at] * y + data[KINKED, at] * distance
                rows[VALUE, row[at]] += part
                rows[ALLOWED, row[at]] += tol * abs(part)
    _set_forces(rows)
    return change


@routine
def _update(rows: Floats, stiffest: Floats) -> int:
    """Step the multipliers, and stiffen the rows that converge slowly. Returns the status."""
    worst, before, can_stiffen = 0.0, 0.0, False
    for i in range(rows.shape[1]):
        error = abs(rows[FORCE, i] - rows[MULTIPLIER, i]) / rows[STIFFNESS, i] / rows[ALLOWED, i]
        worst, before, rows[ERROR, i] = max(worst, error), max(before, rows[ERROR, i]), error
    if worst <= 1:
        return SOLVED
    for i in range(rows.shape[1]):
        can_stiffen |= rows[ERROR, i] > 1 and rows[STIFFNESS, i] < stiffest[i]
    if worst > 0.9 * before and not can_stiffen:
        return INFEASIBLE
    growth = 100.0 if worst > _STALLED * before else 10.0 if worst > _FAST * before else 1.0
    for i in range(rows.shape[1]):
        rows[MULTIPLIER, i] = rows[FORCE, i]
        if rows[ERROR, i] > 1:
            rows[STIFFNESS, i] = max(min(growth * rows[STIFFNESS, i], stiffest[i]), rows[STIFFNESS, i])
    _set_forces(rows)
    return UNFINISHED


@routine
def _costs(columns: Floats, rows: Floats) -> tuple[float, float]:
    """Of all the kinks; and by how many typical sizes the constraints miss."""
    cost = misses = 0.0
    for j in range(columns.shape[1]):
        if columns[ABSOLUTE, j] != 0:
            cost += columns[ABSOLUTE, j] * abs(columns[Y, j] - columns[CENTRE, j])
    for i in range(rows.shape[1]):
        value = rows[VALUE, i]
        slope = rows[MOST, i] if value > 0 else rows[LEAST, i]
        if abs(slope) < np.inf:
            cost += slope * value
        elif abs(value) > 10 * rows[ALLOWED, i]:
            misses += (value / rows[SIZE, i]) ** 2
    return cost, np.sqrt(misses)


@kernel
def minimise(
    hessian: Floats,
    columns: Floats,
    rows: Floats,
    ptr: Ints,
    row: Ints,
    data: Floats,
    space: Any,
    stiffest: Floats,
    tol: float,
    budget: float,
) -> tuple[int, float, float, float, float]:
    """Returns the status, the change in the quadratic, the kinks' cost, the constraints' miss, and the work.

    The rows are met to `tol` of their sizes, and their multipliers are left in `FORCE`. `space` is scratch.
    """
    free, factor, width, height = space[0], space[3], columns.shape[1], rows.shape[1]
    change, count = _enter(hessian, columns, rows, ptr, row, data, tol), list_free(columns, free)
    status, work, updates, idle, is_factored, is_level = UNFINISHED, 10.0 * width + len(row), 0, 0, False, count == 0
    gained, has_moved = 0.0, True
    while work < budget and status == UNFINISHED:
        if is_level or idle > _MOST_IDLE:
            work += 6 * width + 2 * len(row) + 10 * height
            more = count if idle > _MOST_IDLE else _release(hessian, columns, rows, ptr, row, data, free, count)
            if more == count:
                status, updates, idle = _update(rows, stiffest), updates + 1, 0
                if status == UNFINISHED and updates > _MOST_UPDATES:
                    status = INFEASIBLE
            idle = min(idle, _MOST_IDLE // 2) if has_moved and idle <= _MOST_IDLE else idle
            idle += 4 * (more > count and not has_moved)  # round-off alone can free a column that then stays put
            count, is_level, is_factored, has_moved = more, False, False, more == count
            continue
        is_level = True
        for a in range(count):
            slope, weight, columns[ROUND_OFF, a] = slope_of(columns, rows, ptr, row, data, free[a])
            columns[SLOPE, a] = slope + columns[SIDE, free[a]] * weight
            is_level &= abs(columns[SLOPE, a]) <= columns[ROUND_OFF, a]
            work += 6 * (ptr[free[a] + 1] - ptr[free[a]]) + width / 3 + count + 30
        if is_level:
            continue
        if not is_factored:
            work, is_factored = work + factorise(hessian, columns, rows, ptr, row, data, space, count), True
        slope, is_flat = _direction(columns, factor, free, count)
        kept = _pin(columns, free, count)
        if kept < count:
            count, is_factored, is_level = kept, False, False
            continue
        longest, blocking, curvature, rise, reach = np.inf, -1, 0.0, 0.0, 0.0
        rows[RATE], columns[BENT] = 0.0, 0.0
        for a in range(count):
            j, step = free[a], columns[STEP, a]
            if step != 0:
                room = (_end(columns, j, np.sign(step)) - columns[Y, j]) / step
                longest, blocking = (room, a) if room < longest else (longest, blocking)
                reach, rise = max(reach, abs(step) / columns[LENGTH, j]), rise + step * columns[GRADIENT, j]
                add_scaled(columns[BENT], step, hessian[j])
                for at in range(ptr[j], ptr[j + 1]):
                    rows[RATE, row[at]] += step * (data[PLAIN, at] + columns[SIDE, j] * data[KINKED, at])
        if not (slope < 0 < reach < np.inf):
            is_level, idle = True, idle + 4
            continue
        doubt = spread = 0.0
        for a in range(count):
            curvature += columns[STEP, a] * columns[BENT, free[a]]
            doubt += _ROUNDING * hessian[free[a], free[a]] * columns[STEP, a] ** 2
            spread += np.sqrt(max(hessian[free[a], free[a]], 0.0)) * abs(columns[STEP, a])
        length, trials = _line_search(rows, slope, max(curvature, doubt), min(longest, _FAR / reach))
        work += (trials + 4) * 3 * height
        if length == _FAR / reach:
            status = UNBOUNDED
            break
        for a in range(count):
            j, step = free[a], columns[STEP, a]
            end, y = _end(columns, j, np.sign(step)), columns[Y, j] + length * step
            is_there = step != 0 and ((a == blocking and length == longest) or (y - end) * step > 0)
            columns[Y, j] = end if is_there else y
        add_scaled(columns[GRADIENT], length, columns[BENT])
        for j in range(width):
            columns[NOISE, j] += EPS * length * spread * np.sqrt(max(hessian[j, j], 0.0))
        add_scaled(rows[VALUE], length, rows[RATE])
        change, gained = change + length * (rise + length * curvature / 2), gained - length * slope
        is_factored, has_moved = not _set_forces(rows), True
        idle += length < longest and -length * slope <= (_SLIGHT if is_factored else EPS) * gained
        if length == longest:
            count, is_factored = _pin(columns, free, count), False
        is_level = is_factored and not is_flat and abs(length - 1) < 1e-3
    cost, misses = _costs(columns, rows)
    return SOLVED if status == INFEASIBLE and misses == 0 else status, change, cost, misses, work

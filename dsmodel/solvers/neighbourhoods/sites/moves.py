"""Iterated descent by opening, closing and swapping sites. Each round kicks, mends the budgets, and descends twice.

The kicked sites are held during the first descent, which would otherwise just undo the kick.
"""

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import inline, kernel, random_below, record, routine
from dsmodel.solvers.neighbourhoods.sites.service import NONE, Service, charge, miss, toggle, wake

WALK = record(kept="f8", best="f8", tol="f8", heat="f8", is_holding="?", rounds="i8")
_MOST_KICKS, _ANOTHER_KICK = 8, 0.5  # sites in a kick, and the chance of each after the first
_ITEM_WORK, _SITE_WORK = 4, 3


@inline
def _chance(seed: Ints) -> float:
    return (0.5 + random_below(seed, 2**30)) / 2**30


@inline
def _change(service: Service, number: int) -> float:
    """In the value, if that site alone is toggled."""
    site = service.sites[number]
    return site.loss - site.opening if site.is_open else site.opening - site.gain


@inline
def _relief(service: Service, number: int) -> float:
    """By how much toggling a site would lessen the budgets' misses."""
    (ptr, budgets, amounts), sign, relief = service.uses, -1.0 if service.sites[number].is_open else 1.0, 0.0
    for at in range(ptr[number], ptr[number + 1]):
        used = service.used[budgets[at]]
        relief += miss(service, budgets[at], used) - miss(service, budgets[at], used + sign * amounts[at])
    return relief


@inline
def _fits(service: Service, number: int) -> bool:
    """Whether every budget would hold once that site is toggled."""
    (ptr, budgets, amounts), sign = service.uses, -1.0 if service.sites[number].is_open else 1.0
    broken = service.totals[0].broken
    for at in range(ptr[number], ptr[number + 1]):
        used = service.used[budgets[at]]
        broken += int(miss(service, budgets[at], used + sign * amounts[at]) > 0) - int(
            miss(service, budgets[at], used) > 0
        )
    return broken == 0


@routine
def _move(service: Service, first: int, second: int, tol: float) -> bool:
    """Returns whether it gained. A move that only round-off in the tables had favoured is taken back."""
    before = service.totals[0].value
    for _ in range(2):
        for site in (first, second):
            if site != NONE:
                toggle(service, site)
        if service.totals[0].value < before - tol / 2:
            return True
    while service.totals[0].waiting:
        _next_waiting(service)
    return False


@inline
def _next_waiting(service: Service) -> int:
    service.totals[0].waiting -= 1
    site = service.waiting[service.totals[0].waiting]
    service.sites[site].is_waiting = False
    return site


@routine
def _improve_near(service: Service, leaving: int, near: Ints, tol: float) -> None:
    """Close a site, or swap it for the best of those that would take some of its clients, if that gains."""
    (ptr, site, cost), sites, count, work = service.offers, service.sites, 0, 0
    number = sites[leaving].first_client
    while number != NONE:
        client, at, fallback = service.clients[number], ptr[number], service.fallback[number]
        while at < client.ordered and cost[at] < fallback:
            other = sites[site[at]]
            if other.refund == 0 and client.paid < fallback:
                near[count], count = site[at], count + 1
            other.refund += fallback - max(cost[at], client.paid)
            at += 1
        number, work = client.after, work + 3 + at - ptr[number]
    closing, best, entering = _change(service, leaving), -tol, leaving
    if closing < best and _fits(service, leaving):
        best, entering = closing, NONE
    charge(service, leaving, -1.0)
    for at in range(count):
        other = sites[near[at]]
        change, other.refund = closing + other.opening - other.gain - other.refund, 0.0
        if change < best and not (other.is_open or other.is_held) and _fits(service, near[at]):
            best, entering = change, near[at]
    charge(service, leaving, 1.0)
    service.totals[0].work += _ITEM_WORK * (work + count + 10)
    if entering != leaving:
        _move(service, entering, leaving, tol)


@routine
def _best_toggle(service: Service, limit: float, is_open: bool, other: int) -> tuple[int, float]:
    """The open or closed site whose change is least and below the limit, of those that fit once `other` is toggled."""
    sites, best = service.sites, NONE
    sign = 1.0 if is_open else -1.0
    charge(service, other, sign)
    for number in range(len(sites) - 1):
        site = sites[number]
        if _change(service, number) < limit and site.is_open == is_open and not site.is_held and _fits(service, number):
            best, limit = number, _change(service, number)
    charge(service, other, -sign)
    service.totals[0].work += _SITE_WORK * len(sites)
    return best, limit


@routine
def _improve_anywhere(service: Service, tol: float) -> bool:
    """Toggle one site, or swap the one that is least missed or most wanted for any other, however far apart."""
    sites, single, rate = service.sites, NONE, 0.0
    leaving, entering, least_loss, least_cost = NONE, NONE, np.inf, np.inf
    for number in range(len(sites) - 1):
        site, change = sites[number], _change(service, number)
        if site.is_held:
            continue
        if change < min(rate * site.bulk, -tol) and _fits(service, number):
            single, rate = number, change / site.bulk
        if site.is_open and change < least_loss:
            leaving, least_loss = number, change
        elif not site.is_open and change < least_cost:
            entering, least_cost = number, change
    service.totals[0].work += 2 * _SITE_WORK * len(sites)
    if single != NONE:
        return _move(service, single, np.int64(NONE), tol)  # type: ignore[arg-type]
    if not least_loss + least_cost < -tol:
        return False
    partner = _best_toggle(service, -tol - least_loss, np.bool_(False), leaving)[0]  # type: ignore[arg-type]
    if partner != NONE:
        return _move(service, partner, leaving, tol)
    partner = _best_toggle(service, -tol - least_cost, np.bool_(True), entering)[0]  # type: ignore[arg-type]
    return partner != NONE and _move(service, entering, partner, tol)


@routine
def _mend(service: Service) -> bool:
    """Toggle the sites that cost least for what they mend, until the budgets hold. Returns whether they do."""
    sites = service.sites
    for _ in range(len(sites)):
        if not service.totals[0].broken:
            return True
        best, least = NONE, np.inf
        for number in range(len(sites) - 1):
            relief = _relief(service, number)
            if relief > 0 and _change(service, number) < least * relief and not sites[number].is_held:
                best, least = number, _change(service, number) / relief
        service.totals[0].work += 2 * _SITE_WORK * len(service.uses.data)
        if best == NONE:
            break
        toggle(service, best)
    return False


@routine
def _kick(service: Service, seed: Ints) -> bool:
    """Toggle and hold a few sites, each near the last. Returns whether the budgets could be mended."""
    (ptr, site, _), sites, totals = service.offers, service.sites, service.totals[0]
    totals.last_client = random_below(seed, len(service.fallback))
    chosen = random_below(seed, len(sites) - 1)
    for count in range(_MOST_KICKS):
        client, start = service.clients[totals.last_client], ptr[totals.last_client]
        if client.closest != NONE and random_below(seed, 2):
            chosen = client.closest
        elif count and client.ordered > start:
            chosen = site[start + int(_chance(seed) ** 2 * (client.ordered - start))]
        if not sites[chosen].is_held:
            sites[chosen].is_held = True
            toggle(service, chosen)
            if not _mend(service):
                return False
        if _chance(seed) > _ANOTHER_KICK:
            break
    return True


@routine
def _release(service: Service) -> None:
    for at in range(service.totals[0].logged):
        site = service.log[at]
        service.sites[site].is_held = False
        wake(service, site)


@routine
def _end_round(service: Service, is_accepted: bool) -> None:
    """Keep the logged moves, or take them back. Sites open first, so that no client has far to look."""
    sites, totals = service.sites, service.totals[0]
    for opens in (True, False):
        for at in range(totals.logged):
            site = sites[service.log[at]]
            if not is_accepted and site.is_open != site.was_open == opens:
                toggle(service, service.log[at])
    for at in range(totals.logged):
        site = sites[service.log[at]]
        site.was_open, site.is_logged, site.is_held = site.is_open, False, False
    totals.logged = 0
    while totals.waiting:
        _next_waiting(service)


@kernel
def wander(service: Service, walks: Floats, best: Ints, near: Ints, seed: Ints, limit: int) -> None:
    """Go on until the work reaches the limit. A worse round is accepted as in annealing; `best` follows the best."""
    walk, totals, sites = walks[0], service.totals[0], service.sites
    while totals.work < limit:
        if totals.waiting:
            site = _next_waiting(service)
            if sites[site].is_open and not sites[site].is_held:
                _improve_near(service, site, near, walk.tol)
        elif _improve_anywhere(service, walk.tol):
            continue
        elif walk.is_holding:
            walk.is_holding = False
            _release(service)
        else:
            if totals.value < walk.best - walk.tol and not totals.broken:
                walk.best = totals.value
                for site in range(len(best)):
                    best[site] = sites[site].is_open
            is_accepted = totals.value <= walk.kept + walk.tol - walk.heat * np.log(_chance(seed))
            _end_round(service, is_accepted and not totals.broken)
            walk.kept, walk.rounds = np.inf if totals.broken else totals.value, walk.rounds + 1
            walk.is_holding = _kick(service, seed)
            if not walk.is_holding:
                _end_round(service, walk.is_holding)

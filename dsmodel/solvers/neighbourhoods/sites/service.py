"""Each client's closest and second-closest open site, and what opening or closing each site would change.

The tables are Whitaker's. As in Resende and Werneck's method, a move updates them for the clients that it affects.
"""

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import inline, kernel, record, routine
from dsmodel.solvers.bounds.splits.heap import heapify, pop

NONE = -1  # in place of a site or a client. The arrays of both end with a spare item, which it indexes
# The clients of one closest site form a linked list.
CLIENT = record(paid="f8", ceiling="f8", ordered="i8", closest="i4", second="i4", before="i4", after="i4")
# `gain` is what the clients save if a closed site opens, and `loss` what they pay if an open one closes.
SITE = record(
    **dict.fromkeys(("opening", "gain", "loss", "refund", "bulk"), "f8"),
    first_client="i4",
    **dict.fromkeys(("is_open", "was_open", "is_logged", "is_waiting", "is_held"), "?"),
)
TOTALS = record(value="f8", work="i8", waiting="i8", logged="i8", broken="i8", last_client="i8")
_HEAP_WORK, _CLIENT_WORK, _ITEM_WORK = 100, 40, 3


class Lists(NamedTuple):
    """Rows of a sparse matrix."""

    ptr: Ints
    index: Ints  # type: ignore[assignment]
    data: Floats


class Service(NamedTuple):
    """A client's offers are in order of cost up to `ordered`. The others are a heap, and most are never needed."""

    offers: Lists  # of each client: sites and costs
    takers: Lists  # of each site: clients and costs
    uses: Lists  # of each site: budgets and amounts
    least: Floats
    most: Floats
    used: Floats
    clients: Floats
    fallback: Floats  # what each client would pay without its closest site
    sites: Floats
    waiting: Ints  # a stack of open sites whose moves may have become better
    log: Ints  # the sites that have moved since `was_open` was set
    totals: Floats


@kernel
def serve_afresh(service: Service, first: int, last: int) -> None:
    """Enter those clients in tables that hold nothing of them."""
    ptr, site, cost = service.offers
    for number in range(first, last):
        client, start, end = service.clients[number], ptr[number], ptr[number + 1]
        if client.ordered < 0:
            heapify(cost[start:end], site[start:end])
            client.ordered = start
            service.totals[0].work += 4 * _ITEM_WORK * (end - start)
        client.paid = service.fallback[number] = 0.0
        client.closest = client.second = client.before = client.after = NONE
        _serve(service, number)


@inline
def _relink(service: Service, number: int, closest: int) -> None:
    clients, sites, client = service.clients, service.sites, service.clients[number]
    clients[client.before].after, clients[client.after].before = client.after, client.before
    if sites[client.closest].first_client == number:
        sites[client.closest].first_client = client.after
    client.closest, client.before, client.after = closest, NONE, sites[closest].first_client
    clients[client.after].before = sites[closest].first_client = number


@inline
def wake(service: Service, site: int) -> None:
    if service.sites[site].is_open and not service.sites[site].is_waiting:
        service.sites[site].is_waiting = True
        service.waiting[service.totals[0].waiting] = site
        service.totals[0].waiting += 1


@routine
def _serve(service: Service, number: int) -> None:
    """Find a client's two closest sites again, and correct the tables."""
    (ptr, site, cost), sites, client, totals = service.offers, service.sites, service.clients[number], service.totals[0]
    start, end, closest, second = ptr[number], ptr[number + 1], NONE, NONE
    at, paid, fallback = start, client.ceiling, client.ceiling
    while at < end and second == NONE:
        if at == client.ordered:
            pop(cost[at:end], site[at:end])
            client.ordered, totals.work = at + 1, totals.work + _HEAP_WORK
        if cost[at] >= client.ceiling:
            break
        if sites[site[at]].is_open:
            if closest == NONE:
                closest, paid = site[at], cost[at]
            else:
                second, fallback = site[at], cost[at]
        at += 1
    totals.work += _CLIENT_WORK + _ITEM_WORK * (at - start)
    sites[client.closest].loss -= service.fallback[number] - client.paid
    sites[closest].loss += fallback - paid
    if paid != client.paid:
        at, low, high = start, min(paid, client.paid), max(paid, client.paid)
        sign = 1.0 if paid > client.paid else -1.0
        while at < client.ordered and cost[at] < high:
            sites[site[at]].gain += sign * (high - max(cost[at], low))
            at += 1
        totals.value, totals.work = totals.value + (paid - client.paid), totals.work + _ITEM_WORK * (at - start)
    if closest != client.closest:
        wake(service, client.closest)
        _relink(service, number, closest)
    wake(service, closest)
    client.paid, client.second, service.fallback[number], totals.last_client = paid, second, fallback, number


@inline
def miss(service: Service, budget: int, used: float) -> float:
    return max(used - service.most[budget], service.least[budget] - used, 0.0)


@inline
def charge(service: Service, site: int, sign: float) -> None:
    """Count a site in the budgets, or out of them."""
    ptr, budgets, amounts = service.uses
    for at in range(ptr[site], ptr[site + 1]):
        budget = budgets[at]
        service.totals[0].broken -= miss(service, budget, service.used[budget]) > 0
        service.used[budget] += sign * amounts[at]
        service.totals[0].broken += miss(service, budget, service.used[budget]) > 0


@routine
def toggle(service: Service, number: int) -> None:
    (ptr, takers, cost), site, totals = service.takers, service.sites[number], service.totals[0]
    site.is_open = not site.is_open
    sign, fallback, clients = 1.0 if site.is_open else -1.0, service.fallback, service.clients
    totals.value += sign * site.opening
    charge(service, number, sign)
    if not site.is_logged:
        site.is_logged, service.log[totals.logged] = True, number
        totals.logged += 1
    wake(service, number)
    totals.work += _CLIENT_WORK + 2 * (ptr[number + 1] - ptr[number])
    for at in range(ptr[number], ptr[number + 1]):
        taker = np.uint32(takers[at])
        if cost[at] <= fallback[taker]:
            is_used = clients[taker].closest == number or clients[taker].second == number
            if cost[at] < fallback[taker] if site.is_open else is_used:
                _serve(service, np.int64(taker))  # type: ignore[arg-type]

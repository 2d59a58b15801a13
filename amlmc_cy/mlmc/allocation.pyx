"""The cheapest samples that bring the variance of one output within its budget.

Samples go, step by step, to the term where they remove the most variance for their cost (Giles and
Waterhouse, 2009). On independent points and with small steps, that gives N proportional to sqrt(V / C).

It is compiled because a short run asks many times, and Python would take longer than the samples do.
"""
from libc.math cimport INFINITY, exp2, floor, log2, pow

cdef enum:
    MOST_TERMS = 256

# Above this rate a Sobol term gains so much from a full power of two points that it only ever doubles.
cdef double DOUBLING_RATE = 1.2

cdef struct Term:
    double cost, coefficient, rate, floor, floor_cap  # of its `VarianceModel`
    double least, samples


cdef inline double variance(const Term* term, double samples) noexcept:
    return term.coefficient / pow(samples, term.rate) + min(term.floor / samples, term.floor_cap) / samples


cdef inline double power_of_two(double samples) noexcept:
    return exp2(floor(log2(samples)))


cdef double total(const Term* terms, int count) noexcept:
    cdef double found = 0
    cdef int i
    for i in range(count):
        found += variance(terms + i, terms[i].samples)
    return found


cdef bint step(Term* terms, int count, double excess, double factor) noexcept:
    """Grow the best term by this factor, or with 0 to its next power of two. False if none would help."""
    cdef double more, gain, best_more = 0, best_gain = 0
    cdef int i, best = 0
    for i in range(count):
        more = factor * terms[i].samples if factor else 2 * power_of_two(terms[i].samples)
        gain = variance(terms + i, terms[i].samples) - variance(terms + i, more)
        gain = min(gain, excess) / (terms[i].cost * (more - terms[i].samples))  # more than that is no use
        if gain > best_gain:
            best, best_more, best_gain = i, more, gain
    if best_gain:
        terms[best].samples = best_more
    return best_gain > 0


cdef double optimise(Term* terms, int count, double budget) noexcept:
    """In ever smaller steps, each time from a little below where the last ones ended. It returns the cost."""
    cdef double factor = INFINITY, cost = 0
    cdef int i
    while factor > 1.003:
        for i in range(count):
            terms[i].samples = max(terms[i].least, terms[i].samples / (factor * factor))
        factor = min(pow(factor, 0.25), 16)
        while step(terms, count, total(terms, count) - budget, factor):
            pass
    for i in range(count):
        cost += terms[i].cost * terms[i].samples
    return cost


def allocate(models, least, double budget=1, bint in_powers_of_two=False):
    """The samples of each term, no fewer than `least`.

    With `in_powers_of_two`, the terms that gain from one are rounded down to it. They are then doubled one at
    a time, while the others make up the rest, and the cheapest of those allocations is taken.
    """
    cdef Term[MOST_TERMS] terms
    cdef int i, k, count = len(models), doubling = 0
    if count > MOST_TERMS:
        raise ValueError("there are too many terms")
    order = sorted(range(count), key=[model.rate <= DOUBLING_RATE for model in models].__getitem__)
    for i, k in enumerate(order):
        cost, coefficient, rate, bound, cap = models[k]
        terms[i] = Term(cost, coefficient, rate, bound, cap, least[k], least[k])
        doubling += in_powers_of_two and rate > DOUBLING_RATE
    optimise(terms, count, budget)
    found = {k: terms[i].samples for i, k in enumerate(order)}

    cdef double share = budget - total(terms + doubling, count - doubling), least_cost = INFINITY, left, work
    for i in range(doubling):
        terms[i].samples = max(terms[i].least, power_of_two(terms[i].samples))
    while doubling:
        left = budget - total(terms, doubling)
        work = optimise(terms + doubling, count - doubling, left) if left > 0 else INFINITY
        for i in range(doubling):
            work += terms[i].cost * terms[i].samples
        if work < least_cost:
            least_cost, found = work, {k: terms[i].samples for i, k in enumerate(order)}
        if not step(terms, doubling, total(terms, doubling) - share, 0):
            break
    return [found[k] for k in range(count)]

"""The cheapest samples that bring the variance of one output within its budget.

Samples go, step by step, to the term where they remove the most variance for their cost (Giles and
Waterhouse, 2009). On independent points and with small steps, that gives N proportional to sqrt(V / C).

It is compiled because a short run asks many times, and Python would take longer than the samples do.
"""
from libc.math cimport exp2, floor, log2, pow

cdef enum:
    MOST_TERMS = 256

# Above this rate a Sobol term gains so much from a full power of two points that it only ever doubles.
cdef double DOUBLING_RATE = 1.2

cdef struct Term:
    double cost, coefficient, rate, floor, floor_cap  # of its `VarianceModel`
    double least, samples
    bint doubles


cdef inline double variance(const Term* term, double samples) noexcept:
    return term.coefficient / pow(samples, term.rate) + min(term.floor / samples, term.floor_cap) / samples


cdef inline double power_of_two(double samples) noexcept:
    return exp2(floor(log2(samples)))


cdef void grow(Term* terms, int count, double budget, double factor) noexcept:
    """Until they are within the budget. A term that does not double grows by this factor at a time."""
    cdef double[MOST_TERMS] more, now, then
    cdef double excess, gain, best_gain
    cdef int i, best = -1
    while True:
        excess, best_gain = -budget, 0
        for i in range(count):
            if best in (-1, i):
                more[i] = 2 * power_of_two(terms[i].samples) if terms[i].doubles else factor * terms[i].samples
                now[i], then[i] = variance(terms + i, terms[i].samples), variance(terms + i, more[i])
            excess += now[i]
        for i in range(count):  # removing more than the excess is worth nothing
            gain = min(now[i] - then[i], excess) / (terms[i].cost * (more[i] - terms[i].samples))
            if gain > best_gain:
                best, best_gain = i, gain
        if not best_gain:
            return
        terms[best].samples = more[best]


cdef void optimise(Term* terms, int count, double budget) noexcept:
    """In ever smaller steps, each time from a little below where the last ones ended."""
    cdef double factor = 16
    cdef int i
    grow(terms, count, budget, factor)
    while factor > 1.003:
        for i in range(count):
            terms[i].samples = max(terms[i].least, terms[i].samples / (factor * factor))
        factor = pow(factor, 0.25)
        grow(terms, count, budget, factor)


def allocate(models, least, double budget=1, bint in_powers_of_two=False):
    """The samples of each term, no fewer than `least`.

    With `in_powers_of_two`, the terms that gain from one are rounded down to it, and then doubled where
    that pays. The other terms make up the rest.
    """
    cdef Term[MOST_TERMS] terms
    cdef int i, count = len(models)
    if count > MOST_TERMS:
        raise ValueError("there are too many terms")
    for i in range(count):
        cost, coefficient, rate, bound, cap = models[i]
        terms[i] = Term(cost, coefficient, rate, bound, cap, least[i], least[i], False)
    optimise(terms, count, budget)
    if in_powers_of_two:
        for i in range(count):
            terms[i].doubles = terms[i].rate > DOUBLING_RATE
            if terms[i].doubles:
                terms[i].samples = max(terms[i].least, power_of_two(terms[i].samples))
        grow(terms, count, budget, 1.05)
        fit_the_others(terms, count, budget)
    return [terms[i].samples for i in range(count)]


cdef void fit_the_others(Term* terms, int count, double budget) noexcept:
    """To what the terms that double have left of the budget."""
    cdef Term[MOST_TERMS] others
    cdef int i, found = 0
    for i in range(count):
        if terms[i].doubles:
            budget -= variance(terms + i, terms[i].samples)
        else:
            others[found] = terms[i]
            others[found].samples = terms[i].least
            found += 1
    optimise(others, found, budget)
    for i in reversed(range(count)):
        if not terms[i].doubles:
            found -= 1
            terms[i].samples = others[found].samples

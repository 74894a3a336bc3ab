import numpy as np

LONGEST = 6


def reverse(order, processing, setup):
    """Reverses a stretch of 2 to LONGEST jobs."""
    length = np.random.randint(2, min(LONGEST, len(order)) + 1)
    first = np.random.randint(len(order) - length + 1)
    last = first + length - 1
    while first < last:
        order[first], order[last] = order[last], order[first]
        first += 1
        last -= 1

"""Simulated annealing for a knapsack. An instance's name is its number of items, and decides them."""

import math
import random

STEPS = 2000


def solve(parameters, instance, seed):
    items = random.Random(instance)
    weights = [items.randint(1, 100) for _ in range(int(instance))]
    values = [weight + items.randint(0, 50) for weight in weights]
    rng, packed, room, value, best = random.Random(seed), set(), sum(weights) // 2, 0, 0
    for step in range(STEPS):
        flips = rng.sample(range(len(weights)), 2 if rng.random() < parameters["pairs"] else 1)
        signs = {item: -1 if item in packed else 1 for item in flips}
        weight, gain = (sum(sign * each[item] for item, sign in signs.items()) for each in (weights, values))
        temperature = parameters["temperature"] * parameters["cooling"] ** (step / STEPS)
        if weight <= room and (gain >= 0 or rng.random() < math.exp(gain / temperature)):
            packed ^= set(flips)
            room, value = room - weight, value + gain
            best = max(best, value)
    return best

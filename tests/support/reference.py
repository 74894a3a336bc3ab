"""The flow shop, MBO and iterated greedy in plain Python. They share only the random stream with the kernel."""

import math
from unittest import mock

import numpy as np

WORD = 2**64 - 1
MOVES = ["interchange", "swap", "insertion", "block"]


class Shop:
    """Counts every makespan that it computes."""

    def __init__(self, instance):
        self.processing = instance.processing.tolist()
        self.setup = instance.setup.tolist()
        self.initial = instance.initial_setup.tolist()
        self.jobs, self.machines = instance.jobs, instance.machines
        self.evaluations = 0

    def setups(self, previous, job):
        return [
            self.initial[i][job] if previous is None else self.setup[i][previous][job] for i in range(self.machines)
        ]

    def makespan(self, order):
        self.evaluations += 1
        ends = [0] * self.machines
        for previous, job in zip([None, *order], order, strict=False):
            for machine, setup in enumerate(self.setups(previous, job)):
                arrival = ends[machine - 1] if machine else 0
                ends[machine] = max(arrival, ends[machine] + setup) + self.processing[job][machine]
        return ends[-1]

    def setup_time(self, order):
        return sum(sum(self.setups(previous, job)) for previous, job in zip([None, *order], order, strict=False))

    def mean_processing(self):
        return sum(map(sum, self.processing)) / (self.jobs * self.machines)

    def mean_setup(self):
        total = sum(sum(row) for matrix in self.setup for row in matrix)
        return total / (self.jobs * self.machines * max(self.jobs - 1, 1))


class Stream:
    def __init__(self, seed):
        self.state = seed
        self.state = self.word()

    def word(self):
        self.state = z = (self.state + 0x9E3779B97F4A7C15) & WORD
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & WORD
        z = (z ^ z >> 27) * 0x94D049BB133111EB & WORD
        return z ^ z >> 31

    def fractions(self):
        word = self.word()
        return [(word >> shift) % 2**21 / 2**21 for shift in (0, 21, 42)]

    def below(self, bound):
        return int(self.fractions()[0] * bound)

    def order(self, jobs):
        order = []
        for job in range(jobs):
            order.append(job)
            other = self.below(job + 1)
            order[job], order[other] = order[other], order[job]
        return order


def interchanged(order, first, second, third):
    new = list(order)
    new[second], new[third], new[first] = order[first], order[second], order[third]
    return new


def moved(order, move, block_length, stream):
    fractions, jobs = stream.fractions(), len(order)
    if move in ("interchange", "swap"):
        free = list(range(jobs))
        first, second, third = (free.pop(int(fraction * len(free))) for fraction in fractions)
        if move == "interchange":
            return interchanged(order, first, second, third)
        return [order[{first: second, second: first}.get(position, position)] for position in range(jobs)]
    length = 1 + int(fractions[2] * min(block_length if move == "block" else 1, jobs - 1))
    start = int(fractions[0] * (jobs - length + 1))
    rest = order[:start] + order[start + length :]
    target = [place for place in range(len(rest) + 1) if place != start][int(fractions[1] * len(rest))]
    return rest[:target] + order[start : start + length] + rest[target:]


def neighbor(shop, order, move, stream, block_length=1, candidates=1):
    if len(order) < 3:
        return order[::-1]
    return min((moved(order, move, block_length, stream) for _ in range(candidates)), key=shop.setup_time)


def randint(low, high=None, draw=np.random.randint):
    """As a compiled move has it."""
    low, high = (0, low) if high is None else (low, high)
    while True:
        number, rest = divmod(int(draw(2**32, dtype=np.uint32)) * (high - low), 2**32)
        if rest >= 2**32 % (high - low):
            return low + number


def own_neighbor(shop, order, function, instance, candidates):
    def result():
        moved = np.array(order)
        with mock.patch("numpy.random.randint", randint):
            function(moved, instance.processing.astype(int), instance.setup.astype(int))
        return moved.tolist()

    return order[::-1] if len(order) < 3 else min((result() for _ in range(candidates)), key=shop.setup_time)


def path_step(shop, previous, job, machine):
    """What the step from one job to the next adds to a path, on this machine."""
    if job is None:
        return sum(shop.processing[previous])
    if previous is None:
        return max(shop.initial[i][job] - sum(shop.processing[job][:i]) for i in range(machine + 1))
    left, before = sum(shop.processing[previous][: machine + 1]), sum(shop.processing[job][:machine])
    return left + shop.setup[machine][previous][job] - before


def critical_machines(shop, order):
    """The machine on which a longest path enters each job, and at last the end."""
    ends, table = [0] * shop.machines, []
    for previous, job in zip([None, *order], order, strict=False):
        table.append([])
        for machine, setup in enumerate(shop.setups(previous, job)):
            arrival = ends[machine - 1] if machine else 0
            table[-1].append(machine > 0 and arrival >= ends[machine] + setup)
            ends[machine] = max(arrival, ends[machine] + setup) + shop.processing[job][machine]
    machines = [machine := shop.machines - 1]
    for waited_for_the_job in reversed(table):
        while waited_for_the_job[machine]:
            machine -= 1
        machines.insert(0, machine)
    return machines


def path_length(shop, order, machines, new):
    """Of the critical path of `order`, with the shorter of the two stretches that `new` exchanges moved along it."""
    changed = [place for place in range(len(order)) if order[place] != new[place]]
    first, second, third = changed[0], order.index(new[changed[0]]), changed[-1] + 1
    start, stop, target = (first, second, third) if second - first <= third - second else (second, third, first)
    entered_on = dict(zip([*order, None], machines, strict=True))
    entered_on |= dict.fromkeys(order[start:stop], machines[target]) | {[*order, None][stop]: machines[start]}
    return sum(path_step(shop, a, b, entered_on[b]) for a, b in zip([None, *new], [*new, None], strict=True))


def shortlisted(shop, order, move, stream, c):
    size = c.shortlist if move in ("insertion", "block") and len(order) > 2 else 1
    shortlist = [neighbor(shop, order, move, stream, c.block_length, c.candidates) for _ in range(size)]
    if size == 1:
        return shortlist[0]
    machines = critical_machines(shop, order)
    return min(shortlist, key=lambda new: path_length(shop, order, machines, new))


def best_insertion(shop, order, job, budget, most=math.inf):
    trials = [[*order[:place], job, *order[place:]] for place in range(len(order) + 1)]
    if len(trials) > most:
        cheapest = sorted(trials, key=shop.setup_time)[:most]
        trials = [trial for trial in trials if trial in cheapest]
    return min(((shop.makespan(each), each) for each in trials[: budget - shop.evaluations]), key=lambda pair: pair[0])


def neh(shop, budget, most=math.inf):
    jobs = sorted(range(shop.jobs), key=lambda job: -sum(shop.processing[job]))
    costs = [min(length + 1, most) for length in range(shop.jobs)]
    kept = next((kept for kept in range(1, shop.jobs) if sum(costs[kept:]) <= budget), shop.jobs - 1)
    order = jobs[:kept]
    for job in jobs[kept:]:
        makespan, order = best_insertion(shop, order, job, budget, most)
    return makespan, order


def rebuilt(shop, order, count, stream, budget):
    order = list(order)
    for job in [order.pop(stream.below(len(order))) for _ in range(count)]:
        makespan, order = best_insertion(shop, order, job, budget)
    return makespan, order


class Flight:
    """Birds act one after the other, each making its neighbors when its turn comes."""

    def __init__(self, instance, configuration, budget, seed, own):
        self.shop, self.c, self.budget, self.stream = Shop(instance), configuration, budget, Stream(seed)
        self.instance, self.own = instance, own
        if own:
            np.random.seed(self.stream.state >> 32)
        orders = [self.stream.order(instance.jobs) for _ in range(configuration.birds)]
        self.flock = [(self.shop.makespan(order), order) for order in orders]
        self.shop.evaluations = 0
        self.best = min(self.flock, key=lambda bird: bird[0])
        if configuration.start == "neh":
            self.place(0, neh(self.shop, budget))
        elif configuration.start == "lean-neh":
            self.place(0, neh(self.shop, budget, max(budget // 8 // instance.jobs, 1)))

    def place(self, rank, bird):
        self.flock[rank] = bird
        if bird[0] < self.best[0]:
            self.best = bird

    def make_neighbor(self, order, move_shift):
        c, shop, stream = self.c, self.shop, self.stream
        count, odds = min(c.rebuild_jobs, shop.jobs), round(c.rebuild * 2**20)
        affordable = shop.evaluations + sum(shop.jobs - gone for gone in range(count)) <= self.budget
        if odds and affordable and stream.below(2**20) < odds:
            return rebuilt(shop, order, count, stream, self.budget)
        moves = c.move.split("+")
        move = moves[stream.below(len(moves))] if len(moves) > 1 else moves[0]
        series = MOVES if move in MOVES else [move, *MOVES]
        move = series[(series.index(move) + move_shift) % len(series)]
        if move in MOVES:
            order = shortlisted(shop, order, move, stream, c)
        else:
            order = own_neighbor(shop, order, self.own[move], self.instance, c.candidates)
        return shop.makespan(order), order

    def tour(self, move_shift):
        c, shop = self.c, self.shop
        slack = 0 if c.acceptance == "strict" else 1
        if c.acceptance == "threshold":
            start = int(c.threshold * (shop.mean_processing() + shop.mean_setup()))
            slack += start * (self.budget - shop.evaluations) // self.budget
        handed = {}
        for rank in range(c.birds):
            if shop.evaluations == self.budget:
                return
            pool = list(handed[rank % 2]) if rank else []
            for _ in range(c.neighbors - c.shared * (rank > 0)):
                if shop.evaluations < self.budget:
                    pool.append(self.make_neighbor(self.flock[rank][1], move_shift))
            pool.sort(key=lambda bird: bird[0])
            if pool[0][0] < self.flock[rank][0] + slack:
                self.place(rank, pool.pop(0))
            if rank:
                handed[rank % 2] = pool[: c.shared]
            elif c.sharing == "dealt":
                handed = {1: pool[0::2][: c.shared], 0: pool[1::2][: c.shared]}
            else:
                handed = {1: pool[: c.shared], 0: pool[: c.shared]}

    def change_leader(self, right):
        leader, wings = self.flock[0], [self.flock[1::2], self.flock[2::2]]
        wings[right].append(leader)
        self.flock[0] = wings[right].pop(0)
        self.flock[1::2], self.flock[2::2] = wings

    def restructure(self):
        self.flock[0] = best = self.best
        for rank in range(1, 1 + min(self.c.birds - 1, self.budget - self.shop.evaluations)):
            order = neighbor(
                self.shop, neighbor(self.shop, best[1], "insertion", self.stream), "insertion", self.stream
            )
            self.place(rank, (self.shop.makespan(order), order))

    def fly(self):
        c, shop = self.c, self.shop
        record, improved_at, restructured_at, tours = self.best[0], shop.evaluations, shop.evaluations, 0
        while shop.evaluations < self.budget:
            self.tour((shop.evaluations - improved_at) // c.vns_stall if c.vns else 0)
            tours += 1
            if tours % c.tours == 0:
                self.change_leader(right=c.wing == "right" or tours // c.tours % 2 == 1)
            if self.best[0] < record:
                record, improved_at = self.best[0], shop.evaluations
            elif c.restructure and shop.evaluations - max(improved_at, restructured_at) >= c.restructure_stall:
                self.restructure()
                restructured_at = shop.evaluations
        return (*self.best, shop.evaluations)


def mbo(instance, configuration, budget, seed, own=None):
    """The makespan, the order, and the evaluations made. `own` has the user's moves by name, as plain functions."""
    return Flight(instance, configuration, budget, seed, own).fly()


def iterated_greedy(instance, budget, seed):
    shop, stream = Shop(instance), Stream(seed)
    temperature = max(0.5 * shop.mean_processing() / 10, 1e-9)
    best = current = candidate = neh(shop, budget)
    while True:
        best = min(best, candidate, key=lambda pair: pair[0])
        improved = True
        while improved:
            improved = False
            for job in stream.order(shop.jobs):
                if shop.evaluations == budget:
                    return (*best, shop.evaluations)
                before = candidate[0]
                candidate = best_insertion(shop, [other for other in candidate[1] if other != job], job, budget)
                best = min(best, candidate, key=lambda pair: pair[0])
                improved |= candidate[0] < before
        luck, loss = (stream.word() >> 11) / 2**53, (candidate[0] - current[0]) / temperature
        if loss <= 0 or luck < math.pow(max(0, 1 - loss / 1024), 1024):
            current = candidate
        order = list(current[1])
        for job in [order.pop(stream.below(len(order))) for _ in range(min(4, shop.jobs))]:
            if shop.evaluations == budget:
                return (*best, shop.evaluations)
            candidate = _, order = best_insertion(shop, order, job, budget)

"""The paper's four ways to choose a network's first weights, with the settings of its Table 6.

Each takes the cost of (candidates, parameters) and returns one candidate. The paper gives no range for the
search; all keep within ±1.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from benchqa.signal import Floats

Cost = Callable[[Floats], Floats]


def plain(cost: Cost, size: int, rng: Generator) -> Floats:
    return rng.uniform(-1, 1, size)


def genetic(cost: Cost, size: int, rng: Generator) -> Floats:
    """150 individuals for 100 generations: tournaments, crossover at 0.5, mutation at 0.02, one elite."""
    population = rng.uniform(-1, 1, (150, size))
    costs = cost(population)
    for _ in range(100):
        elite = population[costs.argmin()]
        first, second = rng.integers(150, size=(2, 150))
        pairs = population[np.where(costs[first] < costs[second], first, second)].reshape(75, 2, size)
        blend = rng.random((75, 1, size)) * (rng.random((75, 1, 1)) < 0.5)
        population = (pairs + blend * (pairs[:, ::-1] - pairs)).reshape(150, size)
        mutated = rng.random(population.shape) < 0.02
        population[mutated] = rng.uniform(-1, 1, mutated.sum())
        population[0] = elite
        costs = cost(population)
    return population[costs.argmin()]


def particle_swarm(cost: Cost, size: int, rng: Generator) -> Floats:
    """200 particles for 100 generations, both accelerations 2, and inertia falling from 0.7 to 0.4."""
    position, velocity = rng.uniform(-1, 1, (200, size)), np.zeros((200, size))
    best, best_costs = position.copy(), cost(position)
    for inertia in np.linspace(0.7, 0.4, 100):
        own, social = 2 * rng.random((2, 200, size))
        pull = own * (best - position) + social * (best[best_costs.argmin()] - position)
        velocity = np.clip(inertia * velocity + pull, -0.2, 0.2)
        position = np.clip(position + velocity, -1, 1)
        costs = cost(position)
        better = costs < best_costs
        best[better], best_costs[better] = position[better], costs[better]
    return best[best_costs.argmin()]


def imperialist(cost: Cost, size: int, rng: Generator) -> Floats:
    """200 countries in 50 empires for 50 decades, with β = 2, γ = 0.5, ξ = 0.02 and revolution at 0.3."""
    countries = rng.uniform(-1, 1, (200, size))
    costs = cost(countries)
    rulers = np.argsort(costs)[:50]
    ruler_of = rng.choice(rulers, 200, p=_chances(costs[rulers]))
    ruler_of[rulers] = rulers
    for _ in range(50):
        colonies = np.flatnonzero(ruler_of != np.arange(200))
        towards = countries[ruler_of[colonies]] - countries[colonies]
        sideways = rng.normal(size=towards.shape) * np.sqrt(np.mean(towards**2, axis=1, keepdims=True))
        angle = rng.uniform(-0.5, 0.5, (len(colonies), 1))
        step = 2 * rng.random(angle.shape) * (np.cos(angle) * towards + np.sin(angle) * sideways)
        countries[colonies] = np.clip(countries[colonies] + step, -1, 1)
        rebels = colonies[rng.random(len(colonies)) < 0.3]
        countries[rebels] = rng.uniform(-1, 1, (len(rebels), size))
        costs[colonies] = cost(countries[colonies])
        for ruler in np.unique(ruler_of):  # a colony that does better than its ruler takes over
            members = np.flatnonzero(ruler_of == ruler)
            ruler_of[members] = members[costs[members].argmin()]
        # The weakest empire loses its weakest country; when that is its ruler, the empire is gone.
        rulers = np.unique(ruler_of)
        totals = np.array([costs[ruler] + 0.02 * costs[ruler_of == ruler].mean() for ruler in rulers])
        members = np.flatnonzero(ruler_of == rulers[totals.argmax()])
        ruler_of[members[costs[members].argmax()]] = rng.choice(rulers, p=_chances(totals))
    return countries[costs.argmin()]


def _chances(costs: Floats) -> Floats:
    power = costs.max() - costs + 1e-12
    return power / power.sum()


STARTS: dict[str, Callable[[Cost, int, Generator], Floats]] = {
    "BPNN": plain,
    "GA-BPNN": genetic,
    "PSO-BPNN": particle_swarm,
    "ICA-BPNN": imperialist,
}

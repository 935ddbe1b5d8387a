"""Systems for the tests of this model."""

import numpy as np


def system(arrival, slow, fast, lower, upper, batch=None):
    fields = {
        "model": "hysteretic_rate",
        "arrival_rate": arrival,
        "service_rate": slow,
        "fast_service_rate": fast,
        "lower_threshold": lower,
        "upper_threshold": upper,
    }
    return fields | ({"batch_size": batch} if batch else {})


def fixed(value):
    return {"type": "fixed", "value": value}


def geometric(mean):
    return {"type": "geometric", "mean": mean}


def pmf(*probabilities):
    return {"type": "pmf", "probabilities": list(probabilities)}


def random_system(seed):
    """A system, and a queue length that it reaches with a probability below 1e-17."""
    generator = np.random.default_rng(seed)
    shares = generator.dirichlet(np.full(generator.integers(2, 6), 0.5))
    size, mean = int(generator.integers(2, 5)), generator.uniform(1.05, 1.6)
    batch, mean = [
        (None, 1),
        (fixed(size), size),
        (geometric(mean), mean),
        (pmf(*shares.tolist()), shares @ np.arange(1, shares.size + 1)),
    ][seed % 4]
    load = generator.uniform(0.1, 0.6) if generator.random() < 0.8 else 10 ** generator.uniform(-9, -1)
    fast = 10 ** generator.uniform(-6, 6)
    slow = fast * 10 ** generator.uniform(-1.5, 0)
    upper = int(generator.integers(0, 13))
    lower = int(generator.integers(0, upper + 1))
    return system(load * fast / mean, slow, fast, lower, upper, batch), upper + 240

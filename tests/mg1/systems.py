"""Short names for the systems in these tests."""


def fixed(value):
    return {"type": "deterministic", "value": value}


def exponential(mean):
    return {"type": "exponential", "mean": mean}


def gamma(mean, scv):
    return {"type": "gamma", "mean": mean, "scv": scv}


def vacations(duration, policy="multiple"):
    return {"duration": duration, "policy": policy}


def mg1(arrival_rate, service, **options):
    return {"model": "mg1", "arrival_rate": arrival_rate, "service": service, **options}


def values(rows, key):
    return [row[key] for row in rows]

"""The likelihood of one cascade, from every pair of its events, with θ integrated numerically."""

import numpy as np
from scipy import integrate, stats

from hawkes.models.cascade import LEAST_WEIGHT


def log_likelihood(law, ages, streams, weights, stop):
    d, total = len(law.root_chances), 0.0
    for own in law.types:
        rates, integral = np.zeros(len(ages)), 0.0
        for age, stream, weight in zip(ages, streams, weights, strict=True):
            kind = int(age == 0)
            size = (weight + LEAST_WEIGHT) ** own.weight_powers[kind]
            ratios = size * (1 + age / own.fading_age) ** -own.fading_power * own.ratios[stream + d * kind]
            for share, decay in zip(own.shares[kind], law.decays, strict=True):
                later = ages > age
                rates[later] += ratios[streams[later]] * share * decay * np.exp(-decay * (ages[later] - age))
                integral += ratios.sum() * share * (1 - np.exp(-decay * (stop - age)))
        total += own.chance * _over_infectivities(rates[ages > 0], integral, own.dispersion)
    return np.log(total)


def _over_infectivities(rates, integral, variance):
    prior = stats.gamma(1 / variance, scale=variance)
    thetas = np.linspace(0, 30, 30_001)[1:]
    values = thetas ** len(rates) * np.exp(-thetas * integral) * prior.pdf(thetas)
    return rates.prod() * integrate.simpson(values, x=thetas)

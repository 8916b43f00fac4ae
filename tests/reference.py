"""The formulas of docs/formulas.md written out plainly, sharing no code with the package."""

import numpy as np


def uniform(v, c, share, cycle):
    return 0.5 * cycle * (1 - share) ** 2 / (1 - share * np.minimum(v / c, 1))


def webster(v, c, share, cycle, period=3600):
    rate, x = c / 3600, v / c
    knee = np.maximum(0, 1 - 1 / np.sqrt(rate * period))
    below = np.minimum(x, knee)
    random = below / (2 * rate * (1 - below)) + (x - below) / (2 * rate * (1 - knee) ** 2)
    return 0.9 * (uniform(v, c, share, cycle) + random)


def overflow(v, c, ki, hours=1):
    x = v / c
    return 900 * hours * (x - 1 + np.sqrt((x - 1) ** 2 + 8 * ki * x / (c * hours)))


def hcm(v, c, share, cycle):
    return uniform(v, c, share, cycle) + overflow(v, c, 0.5)


def give_way(v, c):
    return 3600 / c + overflow(v, c, 1) + 5


def gaps(v, critical, follow_up):
    return v * np.exp(-v * critical / 3600) / (1 - np.exp(-v * follow_up / 3600)) if v > 1e-6 else 3600 / follow_up

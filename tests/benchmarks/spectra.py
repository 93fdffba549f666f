"""Random spectra, from weak to far too strong."""

import numpy as np

from tests.helpers import gaussian, power_law


def random_noise(rng):
    """A power law, up to two peaks, and half the time a peak of amplitude noise."""

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    dephasing = [power_law(spread(2, 1500), rng.uniform(0, 2), spread(200, 1000))]
    for _ in range(rng.integers(3)):
        dephasing.append(gaussian(spread(5, 1000), rng.uniform(2e3, 13e3), spread(100, 2000)))
    amplitude = []
    if rng.random() < 0.5:
        peak = spread(3e-8, 1e-6), rng.uniform(4e3, 13e3), spread(300, 2000)
        amplitude.append(gaussian(*peak, "/Hz"))
    return {"dephasing": dephasing, "amplitude": amplitude}

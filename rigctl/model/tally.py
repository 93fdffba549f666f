"""Shots and flips for each realization and setting, kept up as blocks arrive."""

import numpy as np
from numpy.typing import NDArray

from rigctl.model.burst_evidence import MODELS
from sequences.declare import Floats


class Tally:
    """A flip is a shot that read bright: one that did not survive."""

    def __init__(self, settings: int) -> None:
        self._settings = settings
        self._rows: dict[int, Floats] = {}  # by realization: shots and flips
        self._table: Floats | None = None  # the same as one array, until the next block
        self._folded: set[int] = set()
        self._sums = np.zeros((2, settings))
        self._products: Floats | None = None
        self._seen = np.zeros(settings)
        # By the later shot's setting: how many pairs, and the sums of r r' and of its square.
        self.pairs = np.zeros((3, settings))
        self.burst_evidence = np.zeros(MODELS)  # the log of each likelihood ratio, from swept locks

    def add_pairs(
        self, settings: NDArray[np.uint16], flipped: NDArray[np.bool_], bands: Floats, sign: int
    ) -> None:
        """Take in how each shot of one block goes with the one before it.

        A shot's residual r is its outcome less its setting's mean in this block. Only settings
        that have a band count, and only pairs in two bands: one line would correlate the others.
        """
        counted, size = ~np.isnan(bands[settings]), self._settings
        settings, flipped = settings[counted].astype(np.intp), flipped[counted]
        means = np.bincount(settings, flipped, size) / np.bincount(settings, None, size).clip(1)
        residuals, apart = flipped - means[settings], np.diff(bands[settings]) != 0
        products = (residuals[1:] * residuals[:-1])[apart]
        later = settings[1:][apart]
        for sums, weights in zip(self.pairs, (None, products, products * products), strict=True):
            sums += sign * np.bincount(later, weights, size)

    def add(self, realization: int, shots: NDArray[np.intp], flips: NDArray[np.intp]) -> None:
        """Negative numbers take a block out again."""
        if realization in self._folded:
            self._fold(realization, -1)
        row = self._rows.setdefault(realization, np.zeros((2, self._settings)))
        row += shots, flips
        self._table = None
        self._sums += shots, flips

    @property
    def shots(self) -> Floats:
        return self._sums[0]

    @property
    def flips(self) -> Floats:
        return self._sums[1]

    def by_realization(
        self, settings: list[int] | slice = slice(None)
    ) -> tuple[list[int], Floats, Floats]:
        """Return the realizations, and their shots and flips by realization and setting."""
        if self._table is None:
            rows = [self._rows[number] for number in sorted(self._rows)]
            self._table = np.array(rows).reshape(len(rows), 2, self._settings)
        return sorted(self._rows), self._table[:, 0, settings], self._table[:, 1, settings]

    def scatter(self) -> tuple[Floats, Floats]:
        """Say how many realizations each setting has, and the sums of products of their residuals.

        A residual is flips - p * shots, with p the setting's overall rate. The products come from
        running sums, so this costs the same however long the run is.
        """
        for realization in self._rows.keys() - self._folded:
            self._fold(realization, +1)
        if self._products is None:
            return self._seen, np.zeros((self._settings,) * 2)
        rate = self.flips / self.shots.clip(1)
        both_shots, mixed, both_flips = self._products
        cross = rate[:, None] * mixed
        return self._seen, both_flips - cross - cross.T + np.outer(rate, rate) * both_shots

    def _fold(self, realization: int, sign: int) -> None:
        if self._products is None:
            self._products = np.zeros((3, self._settings, self._settings))
        shots, flips = self._rows[realization]
        pairs = ((shots, shots), (shots, flips), (flips, flips))
        for product, (left, right) in zip(self._products, pairs, strict=True):
            product += np.outer(sign * left, right)
        self._seen += sign * (shots > 0)
        self._folded ^= {realization}

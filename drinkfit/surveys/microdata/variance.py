"""Weighted shares and their linearised variances, for clusters drawn with replacement within strata.

A share is the ratio p = sum(w y) / sum(w) over a domain. Each cluster's total of w (y - p) / sum(w) is z, and the
variance is the sum over strata of m / (m - 1) sum((z - mean z)^2). Here m counts all the stratum's clusters, also
those with nobody in the domain, whose z is 0 (Wolter, Introduction to Variance Estimation, chapter 6).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

# For a stratum with one cluster, as the option survey.lonely.psu of R's survey package.
LONE_RULES = {
    "adjust": "Each was compared with the overall mean, which errs towards larger errors",
    "average": "Each was given the mean variance of the other strata",
    "certainty": "They add nothing to the variance",
    "remove": "They add nothing to the variance",
    "fail": "",
}
_NEGLIGIBLE = 1e-20  # of p (1 - p): a variance so small is rounding error


def nested(outer: np.ndarray, inner: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Number the distinct pairs from 0. Return each record's pair, and each pair's outer and inner number."""
    span = int(inner.max(initial=0)) + 1
    index, pairs = pd.factorize(outer.astype(np.int64) * span + inner)
    return index, pairs // span, pairs % span


class ClusterDesign(NamedTuple):
    """The whole sample, before any subgroup is picked. Clusters lie within strata, and strata within waves."""

    weight: np.ndarray  # of each record
    cluster: np.ndarray  # of each record
    stratum: np.ndarray  # of each cluster
    wave: np.ndarray  # of each stratum

    @classmethod
    def build(cls, weight: np.ndarray, wave: np.ndarray, stratum: np.ndarray, cluster: np.ndarray) -> "ClusterDesign":
        """Make a design from each record's numbers, which may repeat across strata and waves."""
        strata, waves, _ = nested(wave, stratum)
        clusters, of_cluster, _ = nested(strata, cluster)
        return cls(weight / weight.max(), clusters, of_cluster, waves)

    @property
    def sizes(self) -> np.ndarray:
        """The number of clusters in each stratum."""
        return np.bincount(self.stratum)


class DomainEstimator:
    """Shares within domains. `domain` has each record's number, or -1 for a record that is in none.

    Attributes:
        domains: The numbers of the domains that have respondents, in the order of every other array.
        n: Their respondents of positive weight.
        freedom: Their degrees of freedom: the clusters less the strata in which they have respondents.
    """

    def __init__(self, design: ClusterDesign, domain: np.ndarray, lone: str) -> None:
        self._inside = (domain >= 0) & (design.weight > 0)
        self._weight, self._lone = design.weight[self._inside], lone
        self._domain, self.domains = pd.factorize(domain[self._inside])
        self.n = np.bincount(self._domain)
        # A part is a domain's share of one cluster, and a layer its share of one stratum.
        self._part, part_domain, part_cluster = nested(self._domain, design.cluster[self._inside])
        self._layer, self._layer_domain, layer_stratum = nested(part_domain, design.stratum[part_cluster])
        self._clusters = design.sizes[layer_stratum]
        self.freedom = np.bincount(part_domain) - np.bincount(self._layer_domain)

    def shares(self, answers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the share of 1s and its standard error, which is NaN where the design gives none."""
        y, m = answers[self._inside], self._clusters
        total = np.bincount(self._domain, self._weight)
        share = np.bincount(self._domain, self._weight * y) / total
        z = np.bincount(self._part, self._weight * (y - share[self._domain]) / total[self._domain])
        is_lone = m == 1
        centre = np.where(is_lone, 0, np.bincount(self._layer, z) / m)  # over a whole domain, z sums to 0
        absent = m - np.bincount(self._layer)
        squares = np.bincount(self._layer, (z - centre[self._layer]) ** 2) + absent * centre**2
        factor = np.where(is_lone, self._lone == "adjust", m / np.maximum(m - 1, 1))
        variance: np.ndarray = np.bincount(self._layer_domain, factor * squares)
        if self._lone == "average":
            variance *= np.bincount(self._layer_domain) / np.maximum(np.bincount(self._layer_domain, ~is_lone), 1)
        return share, np.where(variance < _NEGLIGIBLE * share * (1 - share), np.nan, np.sqrt(variance))

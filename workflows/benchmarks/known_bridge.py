"""A Schrödinger bridge whose true coupling is known, from a potential that is a mixture of Gaussians.

With π(y | x) ∝ exp(−‖x − y‖²/2ε) Σₖ N(y; rₖ, v I), the pair (x, y) is the entropic coupling of its own
marginals, and E[y | x] has a closed form.
"""

import numpy as np
from scipy import special

EPSILON, COMPONENT_VARIANCE, COMPONENTS, RADIUS = 0.25, 0.5, 5, 2.0


class KnownBridge:
    def __init__(self, n_dims, seed):
        self.rng = np.random.default_rng(seed)
        centres = self.rng.normal(size=(COMPONENTS, n_dims))
        self.centres = RADIUS * centres / np.linalg.norm(centres, axis=1, keepdims=True)
        self.pull = EPSILON / (EPSILON + COMPONENT_VARIANCE)

    def sources(self, n):
        return self.rng.normal(size=(n, self.centres.shape[1]))

    def _shares(self, x):
        return special.softmax(x @ self.centres.T / (EPSILON + COMPONENT_VARIANCE), axis=1)

    def conditional_mean(self, x):
        return (1 - self.pull) * x + self.pull * self._shares(x) @ self.centres

    def targets(self, n):
        x = self.sources(n)
        chosen = (self._shares(x).cumsum(axis=1) < self.rng.random((n, 1))).sum(axis=1)
        spread = np.sqrt(self.pull * COMPONENT_VARIANCE)
        return (1 - self.pull) * x + self.pull * self.centres[chosen] + spread * self.rng.normal(size=x.shape)

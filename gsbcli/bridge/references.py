"""The six reference processes dY = (c Y + α) dt + g dW, each as a change of variables.

With τ = exp ∫c, ζ = τ ∫α/τ and J = ∫g²/τ², the coordinates U = (X − ζ)/τ on the clock p = J(t)/J(1) are
a Brownian motion of total variance s² = J(1).
"""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

Vector = np.ndarray | float


@dataclass(frozen=True)
class Reference(ABC):
    name: ClassVar[str]

    @abstractmethod
    def g_squared(self, t: float) -> float: ...

    @abstractmethod
    def variance(self, t: float) -> float:
        """J(t)."""

    def c(self, t: float) -> float:
        return 0.0

    def alpha(self, t: float) -> Vector:
        return 0.0

    def tau(self, t: float) -> float:
        return 1.0

    def zeta(self, t: float) -> Vector:
        return 0.0

    def clock(self, t: float) -> float:
        return self.variance(t) / self.variance(1.0)

    def to_brownian(self, x: np.ndarray, t: float) -> np.ndarray:
        return (x - self.zeta(t)) / self.tau(t)

    def from_brownian(self, u: np.ndarray, t: float) -> np.ndarray:
        return self.tau(t) * u + self.zeta(t)

    def drift(self, x: np.ndarray, t: float, brownian_drift: np.ndarray) -> np.ndarray:
        """A drift f in (U, p) is c x + α + τ ṗ f in (X, t)."""
        clock_rate = self.g_squared(t) / self.tau(t) ** 2 / self.variance(1.0)
        return self.c(t) * x + self.alpha(t) + self.tau(t) * clock_rate * brownian_drift

    def describe(self) -> dict[str, Any]:
        return {"name": self.name} | asdict(self)


@dataclass(frozen=True)
class BrownianMotion(Reference):
    name = "bm"
    volatility: float

    def g_squared(self, t: float) -> float:
        return self.volatility**2

    def variance(self, t: float) -> float:
        return self.volatility**2 * t


@dataclass(frozen=True)
class VarianceExploding(Reference):
    name = "ve"
    sigma_min: float
    sigma_max: float

    @property
    def _rate(self) -> float:
        return float(2 * np.log(self.sigma_max / self.sigma_min))

    def g_squared(self, t: float) -> float:
        return float(self.sigma_min**2 * self._rate * np.exp(self._rate * t))

    def variance(self, t: float) -> float:
        # q(t) − q(0): with the paper's q(t) alone, the bridge misses its own start.
        return float(self.sigma_min**2 * np.expm1(self._rate * t))


@dataclass(frozen=True)
class VariancePreserving(Reference):
    """`scale` multiplies g. It is 1 in the paper, which assumes data of unit variance."""

    name = "vp"
    beta_min: float
    beta_max: float
    scale: float = 1.0

    def _beta(self, t: float) -> float:
        return self.beta_min + t * (self.beta_max - self.beta_min)

    def _integral(self, t: float) -> float:
        return t * (self.beta_min + self._beta(t)) / 2

    def c(self, t: float) -> float:
        return -self._beta(t) / 2

    def tau(self, t: float) -> float:
        return float(np.exp(-self._integral(t) / 2))

    def g_squared(self, t: float) -> float:
        return self.scale**2 * self._beta(t)

    def variance(self, t: float) -> float:
        return float(self.scale**2 * np.expm1(self._integral(t)))


@dataclass(frozen=True)
class SubVariancePreserving(VariancePreserving):
    name = "subvp"

    def g_squared(self, t: float) -> float:
        return float(-(self.scale**2) * self._beta(t) * np.expm1(-2 * self._integral(t)))

    def variance(self, t: float) -> float:
        return float((2 * self.scale * np.sinh(self._integral(t) / 2)) ** 2)


@dataclass(frozen=True)
class OrnsteinUhlenbeck(BrownianMotion):
    name = "ou"
    rate: float = 1.0
    shift: list[float] | None = None

    def c(self, t: float) -> float:
        return -self.rate

    def alpha(self, t: float) -> Vector:
        return 0.0 if self.shift is None else np.array(self.shift)

    def tau(self, t: float) -> float:
        return float(np.exp(-self.rate * t))

    def zeta(self, t: float) -> Vector:
        return -self.alpha(t) * float(np.expm1(-self.rate * t)) / self.rate

    def variance(self, t: float) -> float:
        return float(self.volatility**2 * np.expm1(2 * self.rate * t) / (2 * self.rate))


@dataclass(frozen=True)
class BlackDermanToy(BrownianMotion):
    """`shift` holds α at evenly spaced t, joined by straight lines."""

    name = "bdt"
    shift: list[list[float]] | None = None

    def alpha(self, t: float) -> Vector:
        if self.shift is None:
            return 0.0
        knots = np.linspace(0, 1, len(self.shift))
        return np.array([np.interp(t, knots, column) for column in np.transpose(self.shift)])

    def zeta(self, t: float) -> Vector:
        if self.shift is None:
            return 0.0
        knots = np.linspace(0, 1, len(self.shift))
        times = np.append(knots[knots < t], t)
        values = np.array([self.alpha(time) for time in times])
        return np.diff(times) @ (values[1:] + values[:-1]) / 2


REFERENCES: dict[str, Any] = {
    kind.name: kind
    for kind in (
        BrownianMotion,
        VarianceExploding,
        VariancePreserving,
        SubVariancePreserving,
        OrnsteinUhlenbeck,
        BlackDermanToy,
    )
}

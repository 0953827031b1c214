"""The linear map between log-normalised genes and the embedding."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Projection:
    """coordinates = (expression − mean) ÷ scales @ loadings + origin, over `genes`."""

    genes: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    loadings: np.ndarray | None  # genes × dimensions; None where the coordinates are the genes themselves
    target_sum: float | None = None  # a cell's total before the log; None where the input hid it
    # The genes whose counts made up that total: all that passed the gene filter, not just the variable ones.
    total_genes: np.ndarray | None = None
    total_shares: np.ndarray | None = None  # each one's mean share of it, for new cells that lack some
    scaled: bool = False  # the input came scaled, in a way that cannot be repeated on counts
    # After batch correction: the obs column, its values, and what is added to the coordinates of each.
    batch_key: str | None = None
    batch_names: np.ndarray | None = None
    batch_shifts: np.ndarray | None = None
    cofactor: float | None = None  # cytometry: the expression is arcsinh(intensity / cofactor)
    # What was regressed out, by term: its obs column, its category ("" for numbers), its mean, and how far
    # one unit of it had moved the coordinates.
    covariate_keys: np.ndarray | None = None
    covariate_levels: np.ndarray | None = None
    covariate_means: np.ndarray | None = None
    covariate_slopes: np.ndarray | None = None
    # Of a user's own PCA: what each gene was divided by, and the coordinates of the mean.
    scales: np.ndarray | None = None
    origin: np.ndarray | None = None

    @property
    def encoder(self) -> np.ndarray:
        """Genes × dimensions: how far one unit of each gene moves a cell."""
        assert self.loadings is not None
        return self.loadings if self.scales is None else self.loadings / self.scales[:, None]

    @property
    def centre(self) -> np.ndarray | float:
        return 0.0 if self.origin is None else self.origin

    def encode(self, expression: Any) -> np.ndarray:
        """`expression` is cells × `genes`, dense or sparse."""
        if self.loadings is None:
            return np.asarray(expression.toarray() if hasattr(expression, "toarray") else expression)
        return np.asarray(expression @ self.encoder) - self.mean @ self.encoder + self.centre

    def decode(self, coordinates: np.ndarray) -> np.ndarray:
        if self.loadings is None:
            return coordinates.astype(np.float32)
        decoder = self.loadings if self.scales is None else self.loadings * self.scales[:, None]
        decoded = (coordinates - self.centre).astype(np.float32) @ decoder.T.astype(np.float32)
        decoded += self.mean.astype(np.float32)
        return decoded

    def of_genes(self, columns: np.ndarray) -> "Projection":
        """For decoding only these."""
        parts = {name: getattr(self, name) for name in ("genes", "mean", "std", "loadings", "scales")}
        return replace(self, **{name: one[columns] for name, one in parts.items() if one is not None})

    def first(self, n_dims: int) -> "Projection":
        if self.loadings is None:
            return self
        by_dimension = ("loadings", "batch_shifts", "covariate_slopes", "origin")
        parts = {name: getattr(self, name) for name in by_dimension}
        return replace(self, **{name: one[..., :n_dims] for name, one in parts.items() if one is not None})

    @property
    def mark(self) -> list[float]:
        """A few numbers that tell this embedding from another."""
        if self.loadings is None:
            return [float(zlib.crc32("\t".join(self.genes).encode()))]
        return list(self.loadings[:8, 0].astype(float).round(6).tolist())

    def has_mark(self, mark: list[float]) -> bool:
        return len(mark) == len(self.mark) and np.allclose(mark, self.mark, rtol=0, atol=1e-4)

    def to_uns(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value is not None}

    @classmethod
    def from_uns(cls, stored: Mapping[str, Any] | None) -> "Projection | None":
        """The names of the fields are the keys on disk."""
        if stored is None:
            return None
        needed = {name: stored[name] for name in ("genes", "mean", "std")}
        parts: dict[str, Any] = {field.name: stored.get(field.name) for field in fields(cls)}
        parts.update(needed, scaled=bool(stored.get("scaled", False)))
        return cls(**parts)

"""The linear map between log-normalised genes and the embedding."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Projection:
    """coordinates = (expression − mean) @ loadings, over `genes`."""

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

    def encode(self, expression: Any) -> np.ndarray:
        """`expression` is cells × `genes`, dense or sparse."""
        if self.loadings is None:
            return np.asarray(expression.toarray() if hasattr(expression, "toarray") else expression)
        return np.asarray(expression @ self.loadings) - self.mean @ self.loadings

    def decode(self, coordinates: np.ndarray) -> np.ndarray:
        if self.loadings is None:
            return coordinates.astype(np.float32)
        decoded = coordinates.astype(np.float32) @ self.loadings.T.astype(np.float32)
        decoded += self.mean.astype(np.float32)
        return decoded

    def first(self, n_dims: int) -> "Projection":
        if self.loadings is None:
            return self
        shifts, slopes = (
            None if one is None else one[:, :n_dims] for one in (self.batch_shifts, self.covariate_slopes)
        )
        return replace(self, loadings=self.loadings[:, :n_dims], batch_shifts=shifts, covariate_slopes=slopes)

    @property
    def mark(self) -> list[float]:
        """A few numbers that tell this embedding from another."""
        if self.loadings is None:
            return [float(zlib.crc32("\t".join(self.genes).encode()))]
        return list(self.loadings[:8, 0].astype(float).round(6).tolist())

    def has_mark(self, mark: list[float]) -> bool:
        return len(mark) == len(self.mark) and np.allclose(mark, self.mark, rtol=0, atol=1e-4)

    def to_uns(self) -> dict[str, Any]:
        stored = {
            "genes": self.genes,
            "mean": self.mean,
            "std": self.std,
            "loadings": self.loadings,
            "target_sum": self.target_sum,
            "total_genes": self.total_genes,
            "total_shares": self.total_shares,
            "scaled": self.scaled,
            "batch_key": self.batch_key,
            "batch_names": self.batch_names,
            "batch_shifts": self.batch_shifts,
            "cofactor": self.cofactor,
            "covariate_keys": self.covariate_keys,
            "covariate_levels": self.covariate_levels,
            "covariate_means": self.covariate_means,
            "covariate_slopes": self.covariate_slopes,
        }
        return {key: value for key, value in stored.items() if value is not None}

    @classmethod
    def from_uns(cls, stored: Mapping[str, Any] | None) -> "Projection | None":
        if stored is None:
            return None
        return cls(
            genes=stored["genes"],
            mean=stored["mean"],
            std=stored["std"],
            loadings=stored.get("loadings"),
            target_sum=stored.get("target_sum"),
            total_genes=stored.get("total_genes"),
            total_shares=stored.get("total_shares"),
            scaled=bool(stored.get("scaled", False)),
            batch_key=stored.get("batch_key"),
            batch_names=stored.get("batch_names"),
            batch_shifts=stored.get("batch_shifts"),
            cofactor=stored.get("cofactor"),
            covariate_keys=stored.get("covariate_keys"),
            covariate_levels=stored.get("covariate_levels"),
            covariate_means=stored.get("covariate_means"),
            covariate_slopes=stored.get("covariate_slopes"),
        )

"""A test of each gene between two arms, whose evidence comes from the replicates.

Each replicate gives one mean at each time (a pseudobulk). That mean varies by σ²/n from the sampling of its n
cells, and by ρσ² from the replicate itself. The cells tell σ² well. A few replicates tell a gene's ρ badly,
so it is moderated across genes, as limma does (Smyth 2004). Its prior is not limma's one bell, which the many
quiet genes would make too narrow for the few unruly ones. It is fitted freely, on a grid, and the p-value is
averaged over the gene's posterior (Ignatiadis and Sen 2023, "Empirical partially Bayes multiple testing").
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

_RATIOS = np.concatenate([[0], np.geomspace(1e-4, 100, 19)])  # the grid of ρ
_GENES_OF_A_STRATUM, _MOST_STRATA = 150, 8  # ρ grows with expression, so genes of like levels share a prior
_MOST_GENES_OF_A_PRIOR, _EM_STEPS = 600, 30
_FEWEST_EXPRESSING = 3  # cells at one time
_FEWEST_GENES_TO_SCALE = 40


@dataclass(frozen=True)
class Pseudobulks:
    """One time's samples, each a replicate of one arm."""

    treated: np.ndarray  # (samples,), boolean
    replicates: np.ndarray  # (samples,): a donor that both arms share has one code
    n_cells: np.ndarray
    means: np.ndarray  # (samples, genes)
    squares: np.ndarray  # (samples, genes): of the cells about that mean
    n_expressing: np.ndarray  # (genes,)

    def logged(self) -> "Pseudobulks":
        """From normalised counts to the log of their mean, whose cells vary as the delta method says.

        Unlike the mean of the cells' logs, this does not move with the depth of sequencing.
        """
        sizes, n_cells = self._size_factors()[:, None], self.n_cells[:, None]
        means, squares = self.means / sizes, self.squares / sizes**2
        mean, variance = self.n_cells @ means / n_cells.sum(), squares.sum(axis=0) / (n_cells - 1).sum()
        # One count of the smallest sample is added to all, and what cancels the bias of each one's log.
        offset = np.divide(variance, mean * n_cells.min(), out=np.zeros(len(mean)), where=mean > 0) + 1e-12
        logs = np.log(means + offset + variance / (mean + offset) / (2 * n_cells))
        for arm in (self.treated, ~self.treated):
            own = squares[arm].sum(axis=0) / (n_cells[arm] - 1).sum()
            own /= (self.n_cells[arm] @ means[arm] / n_cells[arm].sum() + offset) ** 2
            squares[arm] = (n_cells[arm] - 1) * np.maximum(own, variance / (mean + offset) ** 2)
        return replace(self, means=logs, squares=squares)

    def _size_factors(self) -> np.ndarray:
        """DESeq's median of ratios, so that a few strong genes do not seem to lower all the others."""
        seen = (self.means > 0).all(axis=0) & (self.squares > 0).all(axis=0)
        if seen.sum() < _FEWEST_GENES_TO_SCALE:
            return np.ones(len(self.means))
        logs = np.log(self.means[:, seen])
        ratios, samples = logs - logs.mean(axis=0), np.arange(len(logs))
        precisions = self.means[:, seen].mean(axis=0) / np.sqrt(self.squares[:, seen].sum(axis=0))
        order = ratios.argsort(axis=1)
        middle = (precisions[order].cumsum(axis=1) >= precisions.sum() / 2).argmax(axis=1)
        return np.asarray(np.exp(ratios[samples, order[samples, middle]]))


@dataclass(frozen=True)
class _Contrast:
    values: np.ndarray  # (samples, genes), in units of σ
    noise: np.ndarray  # (samples,): their variance from the sampling of cells
    design: np.ndarray  # (samples, terms); the last term is the arm
    freedom: np.ndarray  # (genes,): of σ

    @property
    def residuals(self) -> np.ndarray:
        """An orthonormal basis of what the design leaves."""
        return np.asarray(linalg.null_space(self.design.T, 1e-9))

    @property
    def is_estimable(self) -> bool:
        return bool(
            np.linalg.matrix_rank(self.design, 1e-9) > np.linalg.matrix_rank(self.design[:, :-1], 1e-9)
        )


def p_values(times: Sequence[Pseudobulks], replicated: bool) -> np.ndarray:
    """That a gene differs at no time. NaN if `replicated`, and no time has the replicates to tell.

    Half of the level goes to a difference that lasts, and the rest to each time by itself (Bonferroni).
    Neither takes the samples of one dish at several times to be independent.
    """
    each = [_at_one_time(one) for one in times]
    kept = [at for at, one in enumerate(each) if not replicated or one.residuals.size]
    if not kept:
        return np.full(times[0].means.shape[1], np.nan)
    contrasts, shares = [each[at] for at in kept], np.full(len(kept), 1 / len(kept))
    if len(kept) > 1:
        lasting = _over_times([times[at] for at in kept], contrasts)
        if lasting.is_estimable and (not replicated or lasting.residuals.size):
            contrasts, shares = [*contrasts, lasting], np.append(shares, 1) / 2
    if replicated:
        level = np.sum([one.n_cells @ one.means for one in times], axis=0)
        found = _moderated(contrasts, level)
    else:
        found = [_given_ratios(one, _RATIOS[:1])[:, 0] for one in contrasts]
    return np.asarray((found / shares[:, None]).min(axis=0).clip(max=1))


def _at_one_time(samples: Pseudobulks) -> _Contrast:
    """σ² is the larger of Student's and Welch's. By Student's, two stray cells of a small arm would do."""
    arms = samples.treated, ~samples.treated
    sizes = np.array([samples.n_cells[arm].sum() for arm in arms])[:, None]
    freedoms = sizes - np.array([arm.sum() for arm in arms])[:, None]
    squares = np.array([samples.squares[arm].sum(axis=0) for arm in arms])
    errors = squares / freedoms / sizes
    variance = np.maximum(squares.sum(axis=0) / freedoms.sum(), errors.sum(axis=0) / (1 / sizes).sum())
    freedom = (errors.sum(axis=0) ** 2 / (errors**2 / freedoms).sum(axis=0).clip(min=1e-300)).clip(min=1)
    centred = samples.means - samples.means.mean(axis=0)
    # A gene that is constant within each sample has only the differences between them.
    variance = np.maximum(variance, 1e-2 * centred.var(axis=0))
    tested = (samples.n_expressing >= _FEWEST_EXPRESSING) & (
        variance > 1e-12 * samples.means.mean(axis=0) ** 2
    )
    values = centred / np.sqrt(np.where(tested, variance, np.inf))
    design = _design(np.ones((len(values), 1)), samples.replicates, samples.treated)
    return _Contrast(values, 1 / samples.n_cells, design, np.where(tested, freedom, 0))


def _over_times(times: Sequence[Pseudobulks], contrasts: Sequence[_Contrast]) -> _Contrast:
    """Each replicate's mean over the times that it was sampled at. Times with more cells weigh more."""
    names = [2 * one.replicates + one.treated for one in times]
    units = np.unique(np.concatenate(names))
    places = [np.searchsorted(units, own) for own in names]
    parts = np.zeros((len(units), len(times)))
    for time, (own, contrast) in enumerate(zip(places, contrasts, strict=True)):
        parts[own, time] = contrast.noise.mean() ** -0.5
    parts /= parts.sum(axis=1, keepdims=True)
    values, noise = np.zeros((len(units), contrasts[0].values.shape[1])), np.zeros(len(units))
    for time, (own, contrast) in enumerate(zip(places, contrasts, strict=True)):
        values[own] += parts[own, time, None] * contrast.values
        noise[own] += parts[own, time] ** 2 * contrast.noise
    freedom = np.sum([one.freedom for one in contrasts], axis=0)
    return _Contrast(values, noise, _design(parts, units // 2, units % 2 == 1), freedom)


def _design(times: np.ndarray, replicates: np.ndarray, treated: np.ndarray) -> np.ndarray:
    """Donors are terms where most samples have a partner in the other arm. The few that lack one are lost."""
    shared = np.intersect1d(replicates[treated], replicates[~treated])
    is_paired = len(shared) > 1 and 4 * len(shared) > len(replicates)
    donors = [replicates == code for code in np.unique(replicates)] if is_paired else []
    return np.column_stack([times, *donors, treated]).astype(float)


def _given_ratios(contrast: _Contrast, ratios: np.ndarray) -> np.ndarray:
    """(genes, ratios): the p-value of weighted least squares, were ρ known."""
    spreads = np.sqrt(contrast.noise + ratios[:, None])
    estimators = np.linalg.pinv(contrast.design / spreads[..., None], 1e-9)[:, -1]
    estimators /= np.linalg.norm(estimators, axis=1, keepdims=True) * spreads
    squared, freedom = (contrast.values.T @ estimators.T) ** 2, contrast.freedom.clip(min=1)[:, None]
    # Wallace's (1959) normal deviate of Student's t, at a tenth of the cost of the distribution itself.
    return np.asarray(special.erfc(np.sqrt((freedom - 0.5) * np.log1p(squared / freedom) / 2)))


def _likelihoods(contrast: _Contrast) -> np.ndarray:
    """(genes, ratios): the restricted likelihood (REML) of each ρ, up to a factor for each gene."""
    basis = contrast.residuals
    noise, rotation = np.linalg.eigh(basis.T * contrast.noise @ basis)
    variances = noise[:, None] + _RATIOS
    logs = (
        -((contrast.values.T @ (basis @ rotation)) ** 2 @ (1 / variances) + np.log(variances).sum(axis=0)) / 2
    )
    return np.asarray(np.exp(logs - logs.max(axis=1, keepdims=True)))


def _prior(likelihoods: np.ndarray) -> np.ndarray:
    """By EM. One gene's worth is spread over the grid, since no number of genes rules out a wilder one."""
    likelihoods = likelihoods[:: 1 + len(likelihoods) // _MOST_GENES_OF_A_PRIOR]
    prior = flat = np.full(len(_RATIOS), 1 / len(_RATIOS))
    for _ in range(_EM_STEPS):
        prior = (prior * (1 / (likelihoods @ prior) @ likelihoods) + flat) / (len(likelihoods) + 1)
    return prior


def _moderated(contrasts: Sequence[_Contrast], level: np.ndarray) -> list[np.ndarray]:
    """Genes vary together, so a time's few replicates may agree in all of them by one stroke of luck.

    Half of each prior therefore comes from the other times.
    """
    likelihoods = [_likelihoods(one) for one in contrasts]
    found = [np.ones(len(level)) for _ in contrasts]
    count = np.clip(len(level) // _GENES_OF_A_STRATUM, 1, _MOST_STRATA)
    for stratum in np.array_split(level.argsort(), count):
        genes = [stratum[one.freedom[stratum] > 0] for one in contrasts]
        priors = [_prior(each[own]) for each, own in zip(likelihoods, genes, strict=True)]
        common = np.average(priors, axis=0, weights=[len(own) + 1e-9 for own in genes])
        for each, own, prior in zip(likelihoods, genes, priors, strict=True):
            each[own] *= prior + common
    for contrast, posterior, p in zip(contrasts, likelihoods, found, strict=True):
        p[:] = (posterior * _given_ratios(contrast, _RATIOS)).sum(axis=1) / posterior.sum(axis=1)
    return found

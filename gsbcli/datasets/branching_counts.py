"""Raw counts of a differentiation into three branches, with the true answers kept beside them.

A cell's state is its maturity and a point in a plane. In the plane it diffuses, pulled toward each branch in
proportion to the probability of ending there. That process is Brownian motion with a hidden constant
drift, so its fate probabilities are known exactly.

Conditions and replicates start alike. Where their shares differ, just enough cells turn to another branch at
day 0. A batch multiplies each gene by a factor of its own, and changes no cell's state. In a cascade,
a branch's genes stay off until each one's own day.
"""

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse, special

from gsbcli.data import keys
from gsbcli.datasets.design import Design, condition_shares, draw_batches, replicate_shares
from gsbcli.errors import UsageError

DAYS = np.array([0.0, 1.0, 2.0, 4.0, 7.0])
BRANCHES = ("muscle", "neuron", "skin")
_SHARES = np.array([0.3, 0.45, 0.25])
_DIRECTIONS = np.array([[np.cos(angle), np.sin(angle)] for angle in 2 * np.pi * np.arange(3) / 3])
_HEAD_START = 0.6  # days of diffusion before the first snapshot, which prime the earliest cells
_VOLATILITY = 0.65  # against a drift of 1 a day
_COMMITTED = 0.95
_POOR_SHARE = 0.04
_SHIFTED_BRANCH = "neuron"
_BATCH_EFFECT = 0.4  # the standard deviation of a gene's log factor
_BATCH_LEANING = 0.4  # each batch also raises one branch's genes, as ambient RNA does, which misleads fates
_ONSETS = 0.5, 5.5  # of a cascade: the first and last
_SWITCH_DAYS = 0.5  # the scale of a gene's logistic rise
_CASCADE_DEPTH = 1.5  # how far below its usual log level a gene of a cascade starts
_VALUES_PER_CHUNK = 5_000_000


def simulate_branching(n_cells: int, n_genes: int, seed: int, design: Design | None = None) -> ad.AnnData:
    if n_cells < 50 or n_genes < 20:
        raise UsageError(f"Simulating needs at least 50 cells and 20 genes, not {n_cells} and {n_genes}.")
    design = design or Design()
    design.check(n_cells // len(DAYS))
    # A stream each, so that the same cells can be had with and without batches.
    rng, arm_rng, batch_rng = (np.random.default_rng(key) for key in (seed, (seed, 1), (seed, 2)))
    day = DAYS[np.arange(n_cells) * len(DAYS) // n_cells]
    maturity = day / DAYS[-1] + 0.05 * rng.standard_normal(n_cells)
    branch, position, fates = _draw_positions(day, rng)
    columns, uns = {}, {}
    if design.conditions or design.replicates:
        by_condition = condition_shares(design, pd.Series(_SHARES, BRANCHES), _SHIFTED_BRANCH)
        dishes = replicate_shares(design, by_condition, arm_rng)
        dish = np.arange(n_cells) % len(dishes)
        for number, shares in enumerate(dishes[list(BRANCHES)].to_numpy()):
            own = dish == number
            position[own], fates[own] = _turn(branch[own], position[own], day[own], shares, arm_rng)
        for name, asked in (("condition", design.conditions), ("replicate", design.replicates)):
            if asked:
                columns[name] = pd.Categorical(dishes[name], dishes[name].unique())[dish]
        uns["true_shares"] = by_condition
        if design.replicates:
            uns["true_replicate_shares"] = dishes
    committed = ((fates.max(axis=1) > _COMMITTED) & (maturity > 0.2)) | (day == DAYS[-1])
    poor = rng.random(n_cells) < _POOR_SHARE

    genes, baseline, loadings = _draw_genes(n_genes, rng)
    programmes = np.column_stack([maturity, np.tanh(position @ _DIRECTIONS.T / 3.5)])
    of_branches = loadings[1:].copy()
    if design.cascade:
        genes["true_onset"], switches, effects = _cascade(of_branches, day, fates)
        baseline = baseline - _CASCADE_DEPTH * genes["true_onset"].notna().to_numpy()
        programmes, loadings[1:] = np.column_stack([programmes, switches]), 0
        loadings = np.vstack([loadings, effects])
    if design.batches:
        columns["batch"] = draw_batches(design.batches, day, batch_rng)
        effects = batch_rng.normal(0, _BATCH_EFFECT, (design.batches, n_genes))
        effects += _BATCH_LEANING * of_branches[np.arange(design.batches) % len(BRANCHES)]
        programmes = np.column_stack([programmes, np.eye(design.batches)[columns["batch"].codes]])
        loadings = np.vstack([loadings, effects - effects.mean(axis=0)])
    counts = _draw_counts(programmes, baseline, loadings, genes.index.str.startswith("MT-"), poor, rng)

    names = pd.Index([f"cell{number}" for number in range(n_cells)])
    labels = np.where(committed, np.array(BRANCHES)[fates.argmax(axis=1)], "progenitor")
    obs = {"day": day, "cell_type": pd.Categorical(labels), **columns}
    obs |= {"true_committed": committed, "true_poor": poor}
    obsm = {keys.TRUE_FATES: pd.DataFrame(fates, index=names, columns=list(BRANCHES))}
    return ad.AnnData(counts, pd.DataFrame(obs, index=names), genes, uns=uns, obsm=obsm)


def _draw_positions(day: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's hidden branch, its position, and its fate probabilities."""
    age = (day + _HEAD_START)[:, None]
    branch = rng.choice(len(BRANCHES), size=len(day), p=_SHARES)
    position = age * _DIRECTIONS[branch] + _VOLATILITY * np.sqrt(age) * rng.standard_normal((len(day), 2))
    # Bayes' rule. The drifts have equal length, so age cancels.
    fates = special.softmax(np.log(_SHARES) + position @ _DIRECTIONS.T / _VOLATILITY**2, axis=1)
    return branch, position, fates


def _turn(
    branch: np.ndarray, position: np.ndarray, day: np.ndarray, shares: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The positions and fate probabilities, once as few cells as will give `shares` have turned at day 0."""
    staying = np.minimum(_SHARES, shares)
    leaving, arriving = _SHARES - staying, shares - staying
    joint = np.diag(staying) + np.outer(leaving, arriving) / (arriving.sum() or 1)  # before × after
    after = (rng.random((len(day), 1)) > np.cumsum(joint / _SHARES[:, None], axis=1)[branch, :-1]).sum(axis=1)
    position = position + day[:, None] * (_DIRECTIONS[after] - _DIRECTIONS[branch])
    # Bayes' rule again, over the pairs of branches.
    means = _HEAD_START * _DIRECTIONS[:, None] + day[:, None, None, None] * _DIRECTIONS
    misfit = np.square(position[:, None, None] - means).sum(axis=3) / (day + _HEAD_START)[:, None, None]
    with np.errstate(divide="ignore"):
        pairs = special.softmax(np.log(joint) - misfit / (2 * _VOLATILITY**2), axis=(1, 2))
    return position, pairs.sum(axis=1)


def _draw_genes(n_genes: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The gene table, each gene's log level, and its loading on maturity and on each branch."""
    per_branch, n_mitochondrial = min(30, n_genes // 8), min(13, n_genes // 10)
    names = [f"MT-{number + 1}" for number in range(n_mitochondrial)]
    names += [f"G{number + 1}" for number in range(n_genes - n_mitochondrial)]
    baseline = rng.normal(-0.7, 1.2, n_genes)
    baseline[:n_mitochondrial] = 0
    loadings = np.zeros((1 + len(BRANCHES), n_genes))
    driver_of = np.full(n_genes, "none", dtype=object)
    shuffled = n_mitochondrial + rng.permutation(n_genes - n_mitochondrial)
    for number, branch in enumerate(BRANCHES):
        drivers = shuffled[number * per_branch : (number + 1) * per_branch]
        driver_of[drivers] = branch
        loadings[1 + number, drivers] = rng.uniform(1.2, 2.0, per_branch)
        baseline[drivers] = rng.normal(0.8, 0.4, per_branch)
    maturing = shuffled[3 * per_branch : 5 * per_branch]
    loadings[0, maturing] = rng.choice([-1, 1], len(maturing)) * rng.uniform(1.0, 2.0, len(maturing))
    baseline[maturing] = rng.normal(0.5, 0.5, len(maturing)) - loadings[0, maturing] / 2
    return pd.DataFrame({"true_driver": pd.Categorical(driver_of)}, index=names), baseline, loadings


def _cascade(
    loadings: np.ndarray, day: np.ndarray, fates: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each gene's onset, and the drivers' programmes (cells, drivers) and loadings (drivers, genes)."""
    branches, drivers = np.nonzero(loadings)
    onsets = np.full(loadings.shape[1], np.nan)
    onsets[drivers] = np.tile(np.linspace(*_ONSETS, len(drivers) // len(BRANCHES)), len(BRANCHES))
    switches = special.expit((day[:, None] - onsets[drivers]) / _SWITCH_DAYS) * fates[:, branches]
    effects = np.zeros((len(drivers), loadings.shape[1]))
    effects[np.arange(len(drivers)), drivers] = loadings[branches, drivers] + _CASCADE_DEPTH
    return onsets, switches, effects


def _draw_counts(
    programmes: np.ndarray,
    baseline: np.ndarray,
    loadings: np.ndarray,
    mitochondrial: np.ndarray,
    poor: np.ndarray,
    rng: np.random.Generator,
) -> sparse.csr_matrix:
    """Poor cells are shallow and rich in mitochondrial counts, as broken ones are."""
    n_cells, n_genes = len(programmes), len(baseline)
    depth = min(6 * n_genes, 4000) * rng.lognormal(0, 0.2, n_cells) * np.where(poor, 0.12, 1)
    share = np.where(poor, rng.uniform(0.3, 0.6, n_cells), rng.uniform(0.03, 0.06, n_cells))[:, None]
    chunks = []
    step = max(1, _VALUES_PER_CHUNK // n_genes)
    for first in range(0, n_cells, step):
        rows = slice(first, first + step)
        rate = np.exp(baseline + programmes[rows] @ loadings) * ~mitochondrial
        rate *= (1 - share[rows]) / rate.sum(axis=1, keepdims=True)
        rate[:, mitochondrial] = share[rows] / mitochondrial.sum()
        chunks.append(sparse.csr_matrix(rng.poisson(rate * depth[rows, None]).astype(np.float32)))
    return sparse.vstack(chunks, format="csr")

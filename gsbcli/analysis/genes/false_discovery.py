"""p-values as they are written, and their correction for the many genes."""

import numpy as np

SIGNIFICANT = 0.05  # the q-value below which a gene or a change is shown as found
# A smaller one would be 0 here or in a spreadsheet, and no plot of its log could show it.
_LEAST_P_VALUE = 1e-300


def p_and_q_values(p_values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The q-values are Benjamini and Hochberg's, over the genes that have a p-value."""
    from scipy.stats import false_discovery_control  # its import takes half a second

    p_values, q_values = p_values.clip(_LEAST_P_VALUE, 1), np.full(len(p_values), np.nan)
    if (known := ~np.isnan(p_values)).any():
        q_values[known] = false_discovery_control(p_values[known])
    return p_values, q_values

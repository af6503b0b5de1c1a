"""The paper's two data-generating processes, and the figures it prints for them."""

import numpy as np

OMEGA = np.array([[1, 0.5, 0.3], [0.5, 1, 0.811], [0.3, 0.811, 1]])
ALPHA = {"DGP1": np.array([[-5.0], [3.0], [5.0]]), "DGP2": np.array([[5.0, -10.0], [3.0, 0.0], [5.0, 5.0]])}
NU, ROWS = 10.0, 1040
PAIRS = ((1, 0), (2, 0), (2, 1))
METRICS = {
    "kendall": "Kendall",
    "spearman": "Spearman",
    "asymmetry_major": "Major",
    "asymmetry_minor": "Minor",
}

# By pair, then metric. The key's second part is the fitted q, or None for the true values.
PAPER_DEPENDENCE = {
    ("DGP1", None): [
        [0.505, 0.686, -0.036, 0.005],
        [0.405, 0.564, -0.091, 0.019],
        [0.533, 0.722, 0.098, 0.000],
    ],
    ("DGP1", 1): [[0.504, 0.685, -0.045, 0.007], [0.385, 0.538, -0.092, 0.023], [0.526, 0.713, 0.112, 0.001]],
    ("DGP1", 2): [[0.499, 0.678, -0.030, 0.007], [0.379, 0.529, -0.085, 0.029], [0.525, 0.712, 0.107, 0.000]],
    ("DGP2", None): [
        [0.142, 0.214, 0.344, 0.051],
        [0.116, 0.171, 0.363, 0.103],
        [0.409, 0.578, 0.457, 0.001],
    ],
    ("DGP2", 1): [[0.311, 0.447, -0.031, 0.022], [0.240, 0.340, -0.107, 0.056], [0.462, 0.644, 0.140, 0.000]],
    ("DGP2", 2): [[0.158, 0.238, 0.353, 0.038], [0.141, 0.206, 0.384, 0.078], [0.385, 0.550, 0.474, 0.001]],
}


def pair_name(pair: tuple[int, int]) -> str:
    return f"{pair[0] + 1}, {pair[1] + 1}"

"""The text of parameters that several figures share, so that it stands once."""

from gsbcli.docstrings import documenter

documented = documenter(
    {
        "data": "The cells that the model was fitted on, as an AnnData or a path. They hold the map, and the "
        'colours in `uns["<label>_colors"]` (default: for a result given as a path, the file that it '
        "came from).",
        "basis": 'The map to draw on: a key of the cells\' obsm, with or without "X_" (default: their '
        "UMAP, t-SNE or the like, and otherwise the model's own embedding).",
        "condition": "The one condition to draw (default: all, side by side).",
        "seed": "Seed of the choice of cells to draw, where there are many (default: 0).",
        "ax": "A matplotlib Axes to draw into. For several panels, give an Axes for each, or one that is "
        "then divided (default: a new figure).",
    }
)

"""Draws the README's picture: noisy points, plain smoothing, and the jump surface with its break lines."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from scenes import Array, rmse
from standalone import ROOT, import_checkout


def terrain(x: Array, y: Array) -> Array:
    """A gentle slope with a raised plateau, and a fault that fades out."""
    plateau = np.hypot(x - 0.33, (y - 0.66) * 1.15) < 0.22
    fault = np.clip(2.2 * x - 0.2, 0, 1.2) * (y < 0.12 + 0.38 * x + 0.05 * np.sin(7 * x))
    return 0.6 * x + 0.25 * np.sin(4 * y) + 1.2 * plateau - fault


def draw() -> Figure:
    import_checkout()
    from geosmooth.core import Grid, JumpSurface, KernelRegression

    generator, grid = np.random.default_rng(0), Grid.covering((0, 0, 1, 1), 1 / 400)
    points = generator.random((3000, 2))
    values, truth = generator.normal(terrain(*points.T), 0.2), terrain(*grid.centres().T).reshape(400, 400)
    colours = {"cmap": "viridis", "vmin": truth.min(), "vmax": truth.max()}
    figure = Figure(figsize=(12, 4.35), constrained_layout=True)
    given, plain, ours = figure.subplots(1, 3)
    given.scatter(*points.T, c=values, s=13, linewidths=0, **colours)
    given.set_title("3,000 noisy points")
    jumps = JumpSurface(edges="sharp").fit(points, values)
    smooth = KernelRegression().fit(points, values)
    for axes, name, model in ((plain, "Plain smoothing", smooth), (ours, "Jump surface and its break lines", jumps)):
        surface = model.predict_grid(grid)
        axes.imshow(surface, extent=(0, 1, 0, 1), **colours)
        axes.set_title(f"{name} (RMSE {rmse(surface, truth):.3f})")
    for line in jumps.breaks():
        ours.plot(*line.coordinates.T, color="#e8112d", linewidth=2)
    for axes in (given, plain, ours):
        axes.set(xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[], aspect=1)
    return figure


if __name__ == "__main__":
    draw().savefig(ROOT / "docs" / "cliffs.png", dpi=100)

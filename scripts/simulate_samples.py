"""Writes the simulated files in samples/. Saved models load them, so a file that is released must not change."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from scenes import Array, table, xy
from standalone import ROOT
from surveys import random_field

_FARM, _AQUIFER = np.array([445_000, 4_655_000]), np.array([560_000, 4_520_000])
_FIELD = np.array([(0, 0), (800, 0), (800, 320), (620, 500), (0, 500), (0, 0)])


def _write(name: str, header: str, rows: Iterable[Sequence[Any]]) -> None:
    with (ROOT / "samples" / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(), *rows])


def _polygon(corners: Array) -> str:
    return f"POLYGON(({', '.join(f'{x:.0f} {y:.0f}' for x, y in corners)}))"


def parcels() -> None:
    """Rectangles along the river, where they hold samples."""
    samples, axes = xy(table("meuse")), np.array([[0.6, 0.8], [-0.8, 0.6]]) * [[420], [300]]
    cells, counts = np.unique(np.floor((samples - samples[0]) @ np.linalg.inv(axes)), axis=0, return_counts=True)
    corners = (
        samples[0] + (cell + np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])) @ axes for cell in cells[counts > 2]
    )
    _write("meuse_parcels", "wkt name", ((_polygon(each), f"Parcel {n}") for n, each in enumerate(corners, 1)))


def _soil_type(places: Array) -> Array:
    """−1 on a sandy ridge, 1 in a clay hollow, and 0 on the loam between."""
    x, y = places.T
    return 1.0 * (np.hypot((x - 680) / 1.3, y - 90) < 190) - (x + 0.5 * y + 30 * np.sin(y / 70) < 340)


def farm() -> None:
    generator = np.random.default_rng(1)
    _write("farm_boundary", "wkt name", [(_polygon(_FARM + _FIELD), "North field")])
    places = np.array([(x, y) for y in np.arange(7, 500, 14) for x in np.arange(5, 800, 12)], float)
    places = places[places.sum(axis=1) < 1112]
    places += generator.normal(0, 0.7, places.shape)
    crop = 10 + 2 * _soil_type(places) + 0.4 * random_field(generator, 0.2, 1.5)(places / 800)
    crop += generator.normal(0, 0.45, len(crop))
    glitches = generator.random(len(crop)) < 0.02
    crop[glitches] *= generator.choice([0, 0.2, 2.5], glitches.sum())
    _write("farm_yield", "x y yield", zip(*(_FARM + places).round(1).T, crop.round(2)))

    cores = np.array([(x, y) for y in range(50, 500, 100) for x in range(70, 800, 160)]) + generator.uniform(
        -25, 25, (25, 2)
    )
    cores[:, 0] -= np.maximum(cores.sum(axis=1) - 1090, 0)
    usual = {"P": (24, 0.3), "K": (170, 0.2), "Mg": (260, 0.2), "Ca": (2100, 0.15), "S": (11, 0.2), "Zn": (1.4, 0.25)}
    logs = (0.6 * _soil_type(cores) + random_field(generator, 0.4, 1.5)(cores / 800) for _ in usual)
    columns = [
        (level * np.exp(spread * (log + generator.normal(0, 0.2, 25)))).round(2 if level < 5 else 1)
        for (level, spread), log in zip(usual.values(), logs)
    ]
    _write("farm_soil", f"x y {' '.join(usual)}", zip(*(_FARM + cores).round(1).T, *columns))


def wells() -> None:
    """A water table that slopes east, with a cone round a pump that runs in summer. Some readings are missed."""
    generator = np.random.default_rng(2)
    places = np.array([(x, y) for y in range(0, 3000, 600) for x in range(0, 4200, 700)]) + generator.uniform(
        0, 480, (30, 2)
    )
    lasting = 112 - places @ [0.0018, 0.0005] + 0.5 * random_field(generator, 0.3, 1.5)(places / 4000)
    cone, rows = np.exp(-np.sum((places - (2300, 1400)) ** 2, axis=1) / 800**2), []
    for month in range(1, 13):
        season = np.cos((month - 8) * np.pi / 6)
        levels = lasting - 0.6 * season - (2.5 + 2 * season) * cone + generator.normal(0, 0.03, 30)
        for well in np.flatnonzero(generator.random(30) > 0.05):
            rows.append(
                [*(_AQUIFER + places[well]).round(), f"W{well + 1:02}", f"2024-{month:02}-15", levels[well].round(2)]
            )
    _write("wells", "x y name date level", rows)


if __name__ == "__main__":
    parcels()
    farm()
    wells()

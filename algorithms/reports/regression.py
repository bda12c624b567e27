"""The report of a local regression: whether it is worth having, what varies, and what could mislead."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.base.checks import Array
from ...core.base.words import rounded
from . import figures
from .page import Report

if TYPE_CHECKING:
    from ...core.geometry.lines import BreakLine

_MAPPED_TERMS = 12
_COLLINEAR = 30  # Belsley's rule for the condition number


def _listed(names: Sequence[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)


def verdict(model: Any, p_values: Array) -> list[str]:
    gain, plain = model.global_.aicc - model.aicc_, model.global_
    local, overall = max(model.r2_, 0), max(plain.r2, 0)  # among repeats, a fit need not have the least squares
    comparison = "beats" if gain > 10 else "is slightly better than" if gain > 3 else "is no better than"
    sentences = [
        f"The local model {comparison} one regression for the whole map: it explains {local:.0%} of the variation "
        f"against {overall:.0%}, and its AICc is {abs(gain):,.1f} {'lower' if gain > 0 else 'higher'}."
    ]
    names = ["the general level", *(f"the effect of '{term}'" for term in model.terms_[1:])]
    varying = [name for name, p in zip(names, p_values) if p <= 0.05] if gain > 3 else []
    if not varying:
        return [*sentences, "No relationship clearly varies from place to place, so prefer the global coefficients."]
    steady = [term for term, p in zip(model.terms_[1:], p_values[1:]) if p > 0.05]
    rest = f" Chance could explain the differences in {_listed(steady)}." if steady else ""
    return [*sentences, f"These vary from place to place: {', '.join(varying)}.{rest}"]


def _rates(model: Any) -> tuple[Array, Array, Array]:
    return model.rates(model.local_.coefficients[:, 0], model.local_.se[:, 0])


def _overall_rate(model: Any) -> float:
    return float(model.rates(model.global_.coefficients[0], 0)[0])


def rate_unit(model: Any) -> int:
    """So many of the exposure, that rates are not small fractions."""
    rate = _overall_rate(model)
    return 1 if rate >= 0.05 else 1000 if rate >= 0.002 else 100_000


def rate_verdict(model: Any, name: str, exposure: str, p_value: float) -> list[str]:
    (rate, lower, upper), overall, per = _rates(model), _overall_rate(model), rate_unit(model)
    unit = f" per {per:,}" * (per > 1) + (f" of '{exposure}'" if per > 1 else f" for each 1 of '{exposure}'") * bool(
        exposure
    )
    low, high, usual = (rounded(per * each) for each in (np.nanmin(rate), np.nanmax(rate), overall))
    first = f"The smoothed rate of '{name}' runs from {low} to {high}{unit}, and is {usual} overall."
    if p_value > 0.05:
        return [first, "Chance could explain those differences, so prefer the overall rate."]
    return [
        first,
        f"It varies by more than chance. Its 95% limits are above the overall rate at {np.sum(lower > overall):,} of "
        f"the {len(rate):,} observations, and below it at {np.sum(upper < overall):,}.",
    ]


def describe_rate(report: Report, model: Any, observed: figures.PointMap, exposure: Array | None) -> None:
    (rate, lower, upper), per = _rates(model), rate_unit(model)
    raw, order = observed.values / (1 if exposure is None else exposure), np.argsort(rate)
    label = "Rate" + f" per {per:,}" * (per > 1)

    def draw_maps(figure: Any) -> None:
        for axes, title, values in zip(figure.subplots(1, 2), ("raw", "smoothed"), (raw, rate)):
            figures.draw_points(axes, observed.coordinates, per * values, "sequential")
            figures.frame_map(axes, observed.grid, f"{label}, {title}", observed.unit)

    def draw_limits(figure: Any) -> None:
        axes, places = figure.subplots(), np.arange(len(rate)) + 1
        axes.fill_between(places, per * lower[order], per * upper[order], color=figures.BLUE, alpha=0.25, linewidth=0)
        axes.plot(places, per * rate[order], color=figures.BLUE)
        axes.axhline(per * _overall_rate(model), color=figures.GREEN, linestyle="--")
        axes.set(xlabel="Observations, from the lowest smoothed rate up", ylabel=label)

    report.heading("Rates")
    caption = "Raw rates are extreme where the totals are small. Smoothed ones pool the counts nearby."
    report.figure(caption, draw_maps, figures.map_height(observed.grid, 2))
    report.figure(
        "The 95% limits, and the overall rate dashed. The limits are for the pooled rate round a place, so a hot spot "
        "that is smaller than the window can lie above them.",
        draw_limits,
        3.2,
    )


def _coefficient_table(report: Report, model: Any, p_values: Array) -> None:
    local, plain = model.local_, model.global_
    shares = np.mean(np.abs(local.t) > model.critical_t_, axis=0)
    spans = np.nanquantile(local.coefficients, [0.05, 0.5, 0.95], axis=0).T
    header = ["Term", "Global", "Its standard error", "Local: low (5%)", "Median", "High (95%)", "Significant at"]
    rows = [
        [
            term,
            *map(rounded, (b, se, *span)),
            f"{share:.0%}",
            f"{'Yes' if p <= 0.05 else 'Not clearly'} ({p:.2g})",
        ]
        for term, b, se, span, share, p in zip(model.terms_, plain.coefficients, plain.se, spans, shares, p_values)
    ]
    report.heading("Coefficients")
    report.table([*header, "Varies? (p-value)"], rows)
    report.paragraph(
        "A coefficient is the change in the value for one unit more of its covariate; in a Poisson or binomial model, "
        "in the log of the rate or of the odds. 'const' is the value where every covariate is 0, and its test is of "
        "the level at average covariates. Significance allows for the number of windows."
    )


def _draw_coefficients(figure: Any, model: Any, observed: figures.PointMap, lines: Sequence[BreakLine]) -> None:
    terms = model.terms_[:_MAPPED_TERMS]
    columns = 2 if len(terms) in (2, 4) else min(len(terms), 3)
    for j, term in enumerate(terms):
        axes = figure.add_subplot(math.ceil(len(terms) / columns), columns, j + 1)
        significant = np.abs(model.local_.t[:, j]) > model.critical_t_[j]
        figures.draw_points(axes, observed.coordinates, model.local_.coefficients[:, j], "diverging", ~significant)
        figures.draw_lines(axes, lines)
        figures.frame_map(axes, observed.grid, term, observed.unit)


def _check(report: Report, model: Any, observed: figures.PointMap) -> None:
    conditions, (before, after) = model.local_.local_cn, model.moran()
    report.heading("Checks")
    count = int(np.sum(conditions > _COLLINEAR))
    report.paragraph(
        f"In {count:,} of the {len(conditions):,} windows the terms are hard to tell apart (a condition number over "
        f"{_COLLINEAR}). There the coefficients can trade off against each other, though the fit is unharmed. A "
        "covariate far from zero, such as a year, raises the number against the intercept alone; subtract its mean."
        if count
        else f"The terms can be told apart in every window: no condition number is over {_COLLINEAR}."
    )
    if math.isfinite(after.p_value):
        reading = (
            "Neighbours' residuals are still alike, so a covariate may be missing and the standard errors too small."
            if after.p_value < 0.05
            else "No pattern is left in them."
        )
        report.paragraph(
            f"Moran's I of the residuals is {after.i:.2f}, and was {before.i:.2f} for the global model. " + reading
        )

    def draw(figure: Any) -> None:
        panels = (
            ("Residual", observed.values - model.fitted_, "diverging"),
            ("Local R²", model.local_.local_r2, "sequential"),
            ("Condition number", np.minimum(conditions, 1000), "spread"),
        )
        for axes, (title, values, colours) in zip(figure.subplots(1, 3), panels):
            figures.draw_points(axes, observed.coordinates, values, colours)
            figures.frame_map(axes, observed.grid, title, observed.unit)

    report.figure(
        "Where the model fits, and where its terms are collinear.", draw, figures.map_height(observed.grid, 3)
    )


def describe_regression(
    report: Report, model: Any, p_values: Array, observed: figures.PointMap, lines: Sequence[BreakLine]
) -> None:
    _coefficient_table(report, model, p_values)
    count = min(len(model.terms_), _MAPPED_TERMS)
    columns = 2 if count in (2, 4) else min(count, 3)
    rest = f" Only the first {count} terms are drawn; the layer has them all." if count < len(model.terms_) else ""
    report.figure(
        "Each coefficient at the observations: red is positive and blue negative. Small dots are not significant."
        + rest,
        lambda figure: _draw_coefficients(figure, model, observed, lines),
        figures.map_height(observed.grid, columns) * math.ceil(count / columns),
    )
    _check(report, model, observed)

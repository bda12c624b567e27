"""One equation for the whole map, to describe or remove a regional gradient."""

from __future__ import annotations

from typing import Any

from ... import core
from ...core.base.options import BASES, ESTIMATORS, MAX_GLS_POINTS, ORDER_RULES
from ..bases import shared_parameters as shared
from ..bases import surface_parameters as surface
from ..bases.fitted import Fitted
from ..bases.map_unit import unit_of
from ..bases.run import Run
from ..bases.trend_algorithm import TrendAlgorithm, order_parameter
from ..framework import parameters as p
from ..reports import figures
from ..reports.page import Report


class TrendSurfaceAlgorithm(TrendAlgorithm):
    ID = "trendsurface"
    TITLE = "Trend surface"
    SHOWN = "ORDER COVARIATE_RASTERS COVARIATE_FIELDS MASK PIXEL_SIZE OUTPUT OUTPUT_COEFFICIENTS OUTPUT_FEATURES"
    METHOD = "trend surface"
    GROUP = "smooth"
    TAGS = "interpolate, smooth, trend, polynomial, regression, fourier, harmonic, detrend, residuals, moran, gls"
    HELP = """Fits one equation to the whole map, and shows what it leaves unexplained.
        Use it to describe or remove a regional gradient, with or without covariates such as elevation. It cannot follow
        local detail, and it swings wildly outside the data, so an automatic order must stay near their range.

        The report compares the orders and lists the coefficients. If Moran's I finds the residuals autocorrelated,
        ordinary least squares overstates its certainty; use GLS, or kriging.

        Confidence intervals are for the trend. Prediction intervals are for a new observation, and assume the same
        noise everywhere.

        Follows Chorley and Haggett (1965), with the residual test of Cliff and Ord (1981)."""
    EXAMPLE = """Load the sample 'Meuse soil', choose the field 'elev', and set the order to 1. The coefficients give
        the slope of the ground, and the results at features what is left."""
    NUMBERS = {
        **TrendAlgorithm.NUMBERS,
        **shared.COVARIANCE_NUMBERS,
        "R2": "R²",
        "MORAN_I": "Moran's I of the OLS residuals",
        "MORAN_EXPECTED": "Its expectation",
        "MORAN_Z": "Its z-score",
        "MORAN_P": "Its one-sided p-value",
    }

    def method_parameters(self) -> list[p.Parameter]:
        return [
            order_parameter(),
            *surface.covariates(),
            p.choice(
                "ORDER_RULE",
                "Rule for the automatic order",
                "F-test raises the order while that is significant. The others take the lowest leave-one-out error "
                "or AIC.",
                ["F-test", "Cross-validation", "AIC"],
            ),
            p.choice(
                "BASIS",
                "Basis",
                "Harmonic is a plane plus a double Fourier series, for waves and folds.",
                ["Polynomial", "Harmonic"],
            ),
            p.distance("WAVELENGTH", "Longest harmonic wavelength", "Empty takes the data's width and height."),
            p.choice(
                "ESTIMATOR",
                "Estimator",
                "GLS allows for autocorrelated residuals, with the covariance below, "
                f"for up to {MAX_GLS_POINTS:,} points.",
                ["OLS", "GLS"],
            ),
            *shared.covariance(),
        ]

    def estimator(self, run: Run, **common: Any) -> core.TrendSurface:
        estimator = run.option("ESTIMATOR", ESTIMATORS)
        if estimator == "ols" and any(map(run.given, ("RANGE", "SILL", "NUGGET"))):
            run.log.warn("The range, sill and nugget are not used, because the estimator is OLS.")
        return core.TrendSurface(
            order=run.integer("ORDER"),
            order_rule=run.option("ORDER_RULE", ORDER_RULES),
            basis=run.option("BASIS", BASES),
            wavelength=run.number("WAVELENGTH"),
            estimator=estimator,
            **shared.covariance_settings(run),
            **common,
        )

    def collect(self, run: Run, fitted: Fitted) -> None:
        super().collect(run, fitted)
        run.results.update(shared.covariance_results(fitted.model.covariance_), R2=fitted.model.r2_)
        run.results.update(zip(("MORAN_I", "MORAN_EXPECTED", "MORAN_Z", "MORAN_P"), fitted.model.moran_))

    def describe(self, report: Report, fitted: Fitted) -> None:
        report.heading("Choice of order")
        report.paragraph("Each F-test compares an order with the one below. Lower errors and lower AIC are better.")
        report.table(
            ["Order", "Terms", "R²", "Partial F", "p-value", "Leave-one-out RMSE", "AIC"], fitted.model.orders_
        )
        super().describe(report, fitted)
        residuals, grid = (
            fitted.points.values[:, 0] - fitted.model.predict(fitted.points.coordinates),
            self.inputs.area.grid,
        )

        def draw(figure: Any) -> None:
            axes = figure.subplots()
            axes.set_facecolor("#d9dde3")
            figures.draw_points(axes, self.inputs.area.data_coordinates, residuals, "diverging")
            figures.frame_map(axes, grid, "Observed − trend", unit_of(self.inputs.area.crs))

        report.heading("Residuals")
        report.figure("Patches of one colour are local pattern that the trend misses.", draw, figures.map_height(grid))

"""An accurate smooth surface, from how alike the data are at each distance and direction."""

from __future__ import annotations

from typing import Any

from ... import core
from ...core.base.options import COMBINED, INTERVAL_METHODS, KRIGING_MODELS, MAX_KRIGING_NEIGHBOURS, MAX_ORDER
from ..bases import shared_parameters as shared
from ..bases import surface_parameters as surface
from ..bases.fitted import Fitted
from ..bases.run import Run
from ..bases.surface_algorithm import SurfaceAlgorithm
from ..framework import parameters as p
from ..reports import figures
from ..reports.page import Report

_FEW_POINTS = 100


class KrigingAlgorithm(SurfaceAlgorithm):
    ID = "kriging"
    TITLE = "Kriging"
    SHOWN = "COVARIATE_RASTERS COVARIATE_FIELDS THRESHOLD OUTLIERS EXACT OUTPUT OUTPUT_SE OUTPUT_CONTOURS"
    METHOD = "kriging"
    GROUP = "smooth"
    DEFAULT_INTERVAL = "prediction"
    TAGS = "interpolate, smooth, kriging, geostatistics, variogram, gaussian process, ordinary, universal, spline"
    HELP = """Makes a surface from how alike the data are at each distance and direction.
        Use it when accuracy matters and there are no breaks, especially with clustered points. The covariance is
        fitted for you by likelihood; the report draws it over the variogram so that you can check it.

        The combined model predicts best. To get one covariance, whose numbers you can quote or type back, choose
        Automatic or name a model.

        The nugget is treated as noise, so the surface does not pass through the points unless you ask it to.

        The standard error and limits are for a new observation, as is usual in kriging. Choose a confidence interval
        for those of the noise-free surface, which are narrower.

        Follows Matheron (1963) and Cressie (1993), with the parameters of R's gstat."""
    EXAMPLE = """Load the sample 'Meuse soil', choose the field 'zinc', and ask for the standard error. It is largest by
        the river, where the values are high and change fast."""
    NUMBERS = {
        **SurfaceAlgorithm.NUMBERS,
        **shared.COVARIANCE_NUMBERS,
        **shared.GAP_NUMBERS,
        "FITTED_ANISOTROPY_RATIO": "Anisotropy ratio used",
        "FITTED_ANISOTROPY_ANGLE": "Direction of the longest range (° from north)",
        "FITTED_NEIGHBORS": "Number of neighbours used",
        "FITTED_INTERVAL_METHOD": "Method used for prediction limits",
    }

    def method_parameters(self) -> list[p.Parameter]:
        model, *numbers = shared.covariance(can_combine=True)
        return [
            p.integer("ORDER", "Order of the trend", "0 is ordinary kriging; 1 adds a plane.", 0, 0, MAX_ORDER),
            model,
            surface.exact(),
            *numbers,
            p.flag(
                "ANISOTROPY",
                "Fit anisotropy",
                "Lets the range vary with direction, if the data support it. Not done when a range or ratio is given.",
                True,
            ),
            p.number("ANISOTROPY_RATIO", "Anisotropy ratio", "The shortest range over the longest.", highest=1),
            p.number(
                "ANISOTROPY_ANGLE",
                "Direction of the longest range, in degrees",
                "Clockwise from north; used with a given ratio.",
                0,
                -360,
                360,
            ),
            p.automatic(
                p.integer(
                    "NEIGHBORS",
                    "Number of neighbours",
                    "How many of the nearest places each cell uses. Empty takes all of up to 1,000, and "
                    "approximates that on more.",
                    lowest=1,
                    highest=MAX_KRIGING_NEIGHBOURS,
                )
            ),
            p.choice(
                "INTERVAL_METHOD",
                "Method for prediction limits",
                "The formula assumes normal errors of the same size everywhere. "
                "Calibration on held-out errors "
                "does not. Automatic calibrates unless the range, sill and nugget are all given.",
                ["Automatic", "Formula", "Calibrated"],
            ),
            shared.gap_handling(
                "Blends patches that hold the nearest places and some farther ones, so that there are no seams "
                "or streaks. Automatic is on beyond 1,000 places, unless the number of neighbours is given."
            ),
        ]

    def estimator(self, run: Run, **common: Any) -> core.Kriging:
        return core.Kriging(
            **shared.covariance_settings(run),
            **shared.gap_settings(run),
            order=run.integer("ORDER") or 0,
            anisotropy=run.flag("ANISOTROPY"),
            anisotropy_ratio=run.number("ANISOTROPY_RATIO"),
            anisotropy_angle=run.number("ANISOTROPY_ANGLE") or 0.0,
            neighbors=run.integer("NEIGHBORS"),
            interval_method=run.option("INTERVAL_METHOD", INTERVAL_METHODS),
            exact=run.flag("EXACT"),
            **common,
        )

    def collect(self, run: Run, fitted: Fitted) -> None:
        model = fitted.model
        one = None if model.model_ == COMBINED else model.covariance_
        would_gain = model.covariates or len(fitted.points.values) <= _FEW_POINTS
        if would_gain and run.left_out("MODEL") and not any(map(run.given, ("RANGE", "SILL"))):
            run.log.warn(
                "With covariates or few points, the combined model usually gives a better map. Set MODEL to 5 for it, "
                "or to 0 to keep one covariance."
            )
        run.results.update(
            {**shared.covariance_results(one), "FITTED_MODEL": KRIGING_MODELS.index(model.model_)},
            **shared.gap_results(model),
            FITTED_ANISOTROPY_RATIO=one and one.ratio,
            FITTED_ANISOTROPY_ANGLE=one and one.angle,
            FITTED_NEIGHBORS=model.neighbors_,
            FITTED_INTERVAL_METHOD=INTERVAL_METHODS.index(model.interval_method_),
        )

    def describe(self, report: Report, fitted: Fitted) -> None:
        found, covariance = fitted.model.variogram(), fitted.model.covariance_
        if not len(found["pairs"]):
            return
        unit = " (m)" if fitted.points.frame.crs.isValid() else ""

        def draw(figure: Any) -> None:
            for axes, name in zip(figure.subplots(1, 2), ("semivariance", "correlation")):
                sizes = 10 + 60 * found["pairs"] / found["pairs"].max()
                axes.scatter(found["distance"], found[name], sizes, color=figures.BLUE, label="Residuals")
                axes.plot(found["distance"], found[f"model_{name}"], color=figures.GREEN, label="Model")
                axes.axhline(0, color=figures.GREY, linewidth=0.6)
                axes.set(xlabel=("Distance" if covariance.ratio == 1 else "Distance along the longest range") + unit)
                axes.set(ylabel=name.capitalize())
                axes.locator_params(nbins=5)
            axes.legend(frameon=False)

        report.heading("Variogram and correlogram")
        report.figure(
            "Larger dots hold more pairs. The model is fitted by likelihood, not to these dots, and the short "
            "distances matter most.",
            draw,
        )

"""Option names and limits that dialogs need too. This imports nothing, so that loading the plugin stays quick.

Saved models hold positions in these tuples, so new options go at the end.
"""

INTERVALS = ("confidence", "prediction", "bias-aware")
BOOSTED_BOOTSTRAP = "boosted-bootstrap"  # a further interval, of kernel regression alone
TRANSFORMS = ("none", "log", "sqrt")
CHOSEN_TRANSFORMS = (*TRANSFORMS, "auto")  # for the tools that can choose
OUTLIERS = ("keep", "aside")
EFFECTS = ("auto", "curved", "straight")
COVERAGES = ("extent", "reach")
BOUNDS = ("none", "auto", "data")
GAP_HANDLINGS = ("auto", "on", "off")
VALUE_KERNELS = ("step", "gaussian")
CRITERIA = ("absolute", "squared")
BASES = ("polynomial", "harmonic")
ORDER_RULES = ("f-test", "cross-validation", "aic")
ESTIMATORS = ("ols", "gls")
COVARIANCE_MODELS = ("auto", "exponential", "spherical", "gaussian", "matern")
COMBINED = "combined"
KRIGING_MODELS = (*COVARIANCE_MODELS, COMBINED)
INTERVAL_METHODS = ("auto", "formula", "calibrated")
BREAK_SEARCHES = ("auto", "thorough")
FAMILIES = ("gaussian", "poisson", "binomial")
EDGES = ("soft", "sharp")
VALIDATIONS = ("random", "blocks")
SURFACE_METHODS = ("kernelregression", "localtrend", "trendsurface", "kriging", "bilateralregression", "jumpsurface")
METHOD_LABELS = {
    "kernelregression": "Kernel regression",
    "localtrend": "Local trend",
    "trendsurface": "Trend surface",
    "kriging": "Kriging",
    "bilateralregression": "Bilateral regression",
    "jumpsurface": "Surface with breaks",
    "inversedistance": "Inverse distance",
    "nearestneighbour": "Nearest neighbour",
    "blend": "Blend",
}
SMOOTHING_METHODS = ("averaged-steps", "three-stage", "kernel")
SUMMARY_TESTS = ("shuffle", "spatial", "unrelated")
JUMP_CELLS = ("criterion", "lines")

MAX_WINDOW = 201
MAX_STEP_WINDOW = 81
MIN_STEP_NEIGHBOURS = 12
MAX_STEP_NEIGHBOURS = 5000
MAX_FOLDS = 100
MAX_ORDER = 12
MAX_ITERATIONS = 100
MAX_AREAS = 20_000
MAX_MAPS = 2000
MAX_ZONES = 250
MAX_ZONED_CELLS = 40_000_000
MAX_SIMULATIONS = 500
MAX_SIMULATED_VALUES = 50_000_000
MAX_NEXT_SAMPLES = 500
MAX_GLS_POINTS = 5000
MAX_KRIGING_NEIGHBOURS = 5000
MAX_BARRIER_VERTICES = 50_000

"""Regression with pairwise correlation screening, on NumPy, PyTorch and CuPy.

Start with `fit`. The scikit-learn estimators are in `pcs_array.sklearn`.
"""

from . import datasets, laws
from ._api.all_pairs import correlated_pairs, correlation_matrix, independence_test
from ._api.assess import assess, assess_many
from ._api.compare import Comparison, Difference, compare
from ._api.discover import discover
from ._api.fit import fit
from ._api.frequencies import SelectionFrequencies, selection_frequencies
from ._api.many import fit_many
from ._api.screen import screen
from ._api.stacking import hstack
from ._core.alerts import ClampWarning, ConvergenceWarning, FollowUpWarning, VariantWarning
from ._core.variants import Variants
from ._core.version import __version__
from ._model.assessment import Assessment
from ._model.assessments import Assessments
from ._model.diagnostics import Diagnostics
from ._model.findings import Finding, Findings
from ._model.loading import load
from ._model.model import Model
from ._model.models import Models
from ._model.pairs import CorrelatedPairs, IndependenceTest
from ._model.records import (
    Average,
    Background,
    BaselineHazard,
    CoefficientPath,
    RidgePath,
    SolverPlan,
    Tuning,
)
from ._model.screen import Filling, Screen
from ._plots.assessment import plot_assessment
from ._plots.calibration import plot_calibration
from ._plots.coefficients import plot_coefficients, plot_effects
from ._plots.columns import plot_correlations, plot_frequencies, plot_screen
from ._plots.findings import plot_findings
from ._plots.path import plot_path
from ._plots.tuning import plot_cv
from .laws import correlation_threshold, r2_threshold

__all__ = [
    "Assessment",
    "Assessments",
    "Average",
    "Background",
    "BaselineHazard",
    "ClampWarning",
    "CoefficientPath",
    "Comparison",
    "ConvergenceWarning",
    "CorrelatedPairs",
    "Diagnostics",
    "Difference",
    "Filling",
    "Finding",
    "Findings",
    "FollowUpWarning",
    "IndependenceTest",
    "Model",
    "Models",
    "RidgePath",
    "Screen",
    "SelectionFrequencies",
    "SolverPlan",
    "Tuning",
    "VariantWarning",
    "Variants",
    "__version__",
    "assess",
    "assess_many",
    "compare",
    "correlated_pairs",
    "correlation_matrix",
    "correlation_threshold",
    "datasets",
    "discover",
    "fit",
    "fit_many",
    "hstack",
    "independence_test",
    "laws",
    "load",
    "plot_assessment",
    "plot_calibration",
    "plot_coefficients",
    "plot_correlations",
    "plot_cv",
    "plot_effects",
    "plot_findings",
    "plot_frequencies",
    "plot_path",
    "plot_screen",
    "r2_threshold",
    "screen",
    "selection_frequencies",
]

"""scikit-learn estimators. Each is a thin layer over `pcs_array.fit` or `pcs_array.screen`."""

from .._core.extras import import_extra as _import_extra

_import_extra("sklearn", "sklearn", "pcs_array.sklearn")

from ._estimators import PCSClassifier, PCSCox, PCSRegressor  # noqa: E402
from ._screener import PCSScreener  # noqa: E402

__all__ = ["PCSClassifier", "PCSCox", "PCSRegressor", "PCSScreener"]

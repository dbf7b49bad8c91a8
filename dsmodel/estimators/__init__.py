"""Linear models with few non-zero coefficients, as scikit-learn estimators."""

try:
    from sklearn.utils.validation import validate_data as _validate_data  # noqa: F401
except ImportError as error:
    raise ImportError(
        'dsmodel.estimators needs scikit-learn 1.6 or later: install it with pip install "dsmodel[sklearn]"'
    ) from error

from dsmodel.estimators.cross_validated import L0ClassifierCV, L0RegressionCV
from dsmodel.estimators.single import L0Classifier, L0Regression

__all__ = ["L0Regression", "L0Classifier", "L0RegressionCV", "L0ClassifierCV"]

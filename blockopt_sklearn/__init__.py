"""scikit-learn estimators for sparse and regularised models, by block methods."""

from ._estimators.adaptive import AdaptiveBCDLasso, AdaptiveBCDLogisticRegression
from ._estimators.arbc import ARBCLasso, ARBCLogisticRegression
from ._estimators.avrbcd import AVRBCDLasso, AVRBCDLogisticRegression
from ._estimators.cox import CoxRegression
from ._estimators.federated import AccFedDRClassifier, AccFedDRRegressor
from ._estimators.glm import GammaRegressor, PoissonRegressor, TweedieRegressor
from ._estimators.group_models import GroupLasso, GroupLogisticRegression
from ._estimators.inertial import InertialBCDLasso, InertialBCDLogisticRegression
from ._estimators.models import (
    ElasticNet,
    HuberElasticNet,
    Lasso,
    LogisticRegression,
    QuantileRegressor,
)
from ._estimators.multi_task import MultiTaskElasticNet, MultiTaskLasso
from ._estimators.negative_binomial import NegativeBinomialRegressor
from ._estimators.ridge import LinearRegression, Ridge, RidgeClassifier
from ._estimators.svm import LinearSVC, LinearSVR
from ._estimators.vrccd import VRCCDClassifier, VRCCDRegressor
from ._neural.estimators import VRCCDMLPClassifier, VRCCDMLPRegressor
from ._selection.cv import (
    ElasticNetCV,
    LassoCV,
    MultiTaskElasticNetCV,
    MultiTaskLassoCV,
    PathCV,
)
from ._selection.logistic_cv import LogisticRegressionCV
from ._selection.path import RegularizationPath, regularization_path
from ._selection.ridge_cv import RidgeClassifierCV, RidgeCV
from ._selection.wrappers import Relaxed, Reweighted

__version__ = "0.4.0"

__all__ = [
    "ARBCLasso",
    "ARBCLogisticRegression",
    "AVRBCDLasso",
    "AVRBCDLogisticRegression",
    "AccFedDRClassifier",
    "AccFedDRRegressor",
    "AdaptiveBCDLasso",
    "AdaptiveBCDLogisticRegression",
    "CoxRegression",
    "ElasticNet",
    "ElasticNetCV",
    "GammaRegressor",
    "GroupLasso",
    "GroupLogisticRegression",
    "HuberElasticNet",
    "InertialBCDLasso",
    "InertialBCDLogisticRegression",
    "Lasso",
    "LassoCV",
    "LinearRegression",
    "LinearSVC",
    "LinearSVR",
    "LogisticRegression",
    "LogisticRegressionCV",
    "MultiTaskElasticNet",
    "MultiTaskElasticNetCV",
    "MultiTaskLasso",
    "MultiTaskLassoCV",
    "NegativeBinomialRegressor",
    "PathCV",
    "PoissonRegressor",
    "QuantileRegressor",
    "RegularizationPath",
    "Relaxed",
    "Reweighted",
    "Ridge",
    "RidgeCV",
    "RidgeClassifier",
    "RidgeClassifierCV",
    "TweedieRegressor",
    "VRCCDClassifier",
    "VRCCDMLPClassifier",
    "VRCCDMLPRegressor",
    "VRCCDRegressor",
    "regularization_path",
]

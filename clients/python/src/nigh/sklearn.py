"""Neighbor graphs from nigh, for scikit-learn's estimators that take `metric="precomputed"`.

    make_pipeline(KNeighborsTransformer(n_neighbors=5), KNeighborsClassifier(metric="precomputed"))

The transformers follow scikit-learn's own of the same names. Install them with `nigh-client[sklearn]`.
"""

import contextlib
import math
import os
import uuid
import weakref
from numbers import Integral, Real
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

import nigh
from nigh._settings import Servers

try:
    import scipy.sparse
    from sklearn import get_config
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("nigh.sklearn needs scikit-learn 1.6 or later; install nigh-client[sklearn]") from error

__all__ = ["KNeighborsTransformer", "RadiusNeighborsTransformer"]

Mode = Literal["distance", "connectivity"]

_EARTH_METERS = 6_371_008.8
_MAX_K = 1000
_MAX_FEATURES = 128

_METRICS: dict[str, nigh.Metric] = {
    "euclidean": "euclidean",
    "l2": "euclidean",
    "manhattan": "manhattan",
    "cityblock": "manhattan",
    "l1": "manhattan",
    "chebyshev": "chebyshev",
    "cosine": "cosine",
    "haversine": "haversine",
}
_MINKOWSKI: dict[float, nigh.Metric] = {1: "manhattan", 2: "euclidean", math.inf: "chebyshev"}


class _Upload:
    """The samples on a server, in a collection that is deleted along with this object."""

    def __init__(self, server: Servers, metric: nigh.Metric, points: NDArray[np.float64]) -> None:
        name = f"sklearn-{uuid.uuid4().hex}"
        self.process = os.getpid()
        client = nigh.connect(server)
        self.collection = client.create(name, points.shape[1], metric)
        self.delete = weakref.finalize(self, _drop, client, name, self.process)
        try:
            self.collection.upsert(points, np.arange(len(points)))
        except BaseException:
            self.delete()
            raise


def _drop(client: nigh.Client, name: str, process: int) -> None:
    # A forked process must leave its parent's collection alone.
    if process == os.getpid():
        with client, contextlib.suppress(nigh.Error):
            client.drop(name, timeout=5)


class _Transformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    mode: Mode
    metric: str
    p: float
    server: Servers

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Stores the samples on the server. They are also kept here, for a pickled copy to store."""
        self._check_parameters()
        metric = _MINKOWSKI.get(self.p) if self.metric == "minkowski" else _METRICS.get(self.metric)
        if metric is None:
            known = f"{', '.join(_METRICS)}, or minkowski with a p of 1, 2 or inf"
            raise ValueError(f"metric: got {self.metric!r} with p={self.p!r}, expected {known}")
        if self.mode not in ("distance", "connectivity"):
            raise ValueError(f"mode: got {self.mode!r}, expected 'distance' or 'connectivity'")
        points = self._coordinates(X, metric, reset=True)
        self.close()
        self._upload: _Upload | None = _Upload(self.server, metric, points)
        self._points = points
        self.effective_metric_ = metric
        self.n_samples_fit_ = self._n_features_out = len(points)
        return self

    def close(self) -> None:
        """Deletes the samples from the server now. Another `transform` would store them again."""
        upload = self.__dict__.pop("_upload", None)
        if upload is not None:
            upload.delete()

    def _check_parameters(self) -> None:
        raise NotImplementedError

    def _coordinates(self, X: ArrayLike, metric: nigh.Metric, *, reset: bool) -> NDArray[np.float64]:
        checked = validate_data(self, X, accept_sparse="csr", dtype=np.float64, copy=reset, reset=reset)
        if checked.shape[1] > _MAX_FEATURES:
            raise ValueError(f"X has {checked.shape[1]} features, and nigh takes at most {_MAX_FEATURES}")
        points: NDArray[np.float64] = checked.toarray() if scipy.sparse.issparse(checked) else checked
        if metric != "haversine":
            return points
        if points.shape[1] != 2 or np.any(np.abs(points[:, 0]) > math.pi / 2):
            raise ValueError("with haversine, X must have two columns: latitude and longitude, in radians")
        latitudes, longitudes = np.degrees(points).T
        wrapped = np.where(np.abs(longitudes) > 180, (longitudes + 180) % 360 - 180, longitudes)
        return np.column_stack([wrapped, latitudes])

    def _prepare(self, X: ArrayLike) -> tuple[nigh.Collection, NDArray[np.float64], float]:
        """The collection, the queries, and nigh's distance for each unit of scikit-learn's."""
        check_is_fitted(self)
        queries = self._coordinates(X, self.effective_metric_, reset=False)
        upload = getattr(self, "_upload", None)
        if upload is None or upload.process != os.getpid():
            upload = self._upload = _Upload(self.server, self.effective_metric_, self._points)
        return upload.collection, queries, _EARTH_METERS if self.effective_metric_ == "haversine" else 1.0

    def _graph(self, distances: NDArray[np.float64], ids: NDArray[Any], offsets: NDArray[Any]) -> Any:
        values = distances if self.mode == "distance" else np.ones(len(ids))
        is_array = get_config().get("sparse_interface") == "sparray"
        kind = scipy.sparse.csr_array if is_array else scipy.sparse.csr_matrix
        # scikit-learn's compiled code takes 32-bit indexes.
        index = np.int32 if max(len(ids), self.n_samples_fit_) < 2**31 else np.int64
        shape = (len(offsets) - 1, self.n_samples_fit_)
        return kind((values, ids.astype(index), offsets.astype(index)), shape=shape)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_upload"}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class KNeighborsTransformer(_Transformer):
    """Turns samples into a sparse graph of their nearest fitted samples.

    Args:
        n_neighbors: For each sample. In the mode "distance" it gets one more, since a fitted sample is its
            own nearest. That makes at most 1,000.
        mode: "distance" for a graph of distances, or "connectivity" for one of ones.
        metric: "euclidean", "manhattan", "chebyshev", "cosine", "haversine", or "minkowski" with `p`.
            As in scikit-learn, haversine takes latitude and longitude in radians, and gives radians.
        p: 1, 2 or infinity, for "minkowski".
        server: As for `nigh.connect`. Keys and TLS come from the `NIGH_` variables.
    """

    def __init__(
        self,
        *,
        n_neighbors: int = 5,
        mode: Mode = "distance",
        metric: str = "minkowski",
        p: float = 2,
        server: Servers = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.mode = mode
        self.metric = metric
        self.p = p
        self.server = server

    def _check_parameters(self) -> None:
        most = _MAX_K - (self.mode == "distance")
        given: object = self.n_neighbors
        if not isinstance(given, Integral) or not 1 <= self.n_neighbors <= most:
            raise ValueError(f"n_neighbors: got {self.n_neighbors!r}, expected 1 to {most}")

    def transform(self, X: ArrayLike) -> Any:
        """A CSR matrix with a row for each sample and a column for each fitted one, nearest first."""
        collection, queries, unit = self._prepare(X)
        k = self.n_neighbors + (self.mode == "distance")
        if k > self.n_samples_fit_:
            raise ValueError(f"Expected n_neighbors <= n_samples_fit, but got {k} and {self.n_samples_fit_}")
        distances, ids = collection.knn_batch(queries, k, numeric_ids=True)
        return self._graph(distances.ravel() / unit, ids.ravel(), np.arange(len(queries) + 1) * k)


class RadiusNeighborsTransformer(_Transformer):
    """Turns samples into a sparse graph of the fitted samples within `radius`, which is what DBSCAN needs.

    Its other arguments are those of `KNeighborsTransformer`.
    """

    def __init__(
        self,
        *,
        radius: float = 1.0,
        mode: Mode = "distance",
        metric: str = "minkowski",
        p: float = 2,
        server: Servers = None,
    ) -> None:
        self.radius = radius
        self.mode = mode
        self.metric = metric
        self.p = p
        self.server = server

    def _check_parameters(self) -> None:
        given: object = self.radius
        if not isinstance(given, Real) or not self.radius >= 0:
            raise ValueError(f"radius: got {self.radius!r}, expected 0 or more")

    def transform(self, X: ArrayLike) -> Any:
        """A CSR matrix with a row for each sample and a column for each fitted one, nearest first."""
        collection, queries, unit = self._prepare(X)
        distances, ids, offsets = collection.radius_batch(queries, self.radius * unit, numeric_ids=True)
        return self._graph(distances / unit, ids, offsets)

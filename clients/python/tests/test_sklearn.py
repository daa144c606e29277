"""The transformers, against scikit-learn's own."""

import gc
import pickle

import numpy as np
import pytest
from sklearn import neighbors
from sklearn.cluster import DBSCAN
from sklearn.datasets import load_digits
from sklearn.manifold import TSNE, trustworthiness
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import nigh
from nigh.sklearn import KNeighborsTransformer, RadiusNeighborsTransformer


@pytest.fixture(autouse=True)
def use_the_server(server, monkeypatch):
    monkeypatch.setenv("NIGH_SERVER", server.address)


@pytest.fixture(scope="module")
def cities(server):
    """Latitude and longitude in radians, as scikit-learn takes them."""
    with nigh.connect(server.address) as client:
        return np.radians([city.coordinates[::-1] for city in client["cities"].scan()])


@parametrize_with_checks(
    [KNeighborsTransformer(), KNeighborsTransformer(mode="connectivity"), RadiusNeighborsTransformer()]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
@pytest.mark.parametrize("metric", ["minkowski", "l1", "chebyshev", "cosine", "haversine"])
def test_graphs_are_those_of_the_stock_transformers(metric, mode):
    # With haversine, longitudes run past π.
    points, queries = np.split(np.random.default_rng(1).uniform([-1.5, -7], [1.5, 7], (600, 2)), [500])
    for ours, stock, size in [
        (KNeighborsTransformer, neighbors.KNeighborsTransformer, {"n_neighbors": 7}),
        (RadiusNeighborsTransformer, neighbors.RadiusNeighborsTransformer, {"radius": 0.3}),
    ]:
        found, expected = (
            kind(metric=metric, mode=mode, **size).fit(points).transform(queries) for kind in (ours, stock)
        )
        assert type(found) is type(expected) and found.nnz == expected.nnz > 100
        assert np.allclose(found.toarray(), expected.toarray(), rtol=0, atol=1e-12)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_a_classifier_of_the_digits_predicts_as_the_stock_one(metric):
    train, test, labels, truth = train_test_split(
        *load_digits(return_X_y=True), test_size=0.5, random_state=0
    )
    ours = make_pipeline(
        KNeighborsTransformer(metric=metric), neighbors.KNeighborsClassifier(metric="precomputed")
    )
    stock = neighbors.KNeighborsClassifier(metric=metric).fit(train, labels)
    predicted = ours.fit(train, labels).predict(test)
    # Where the fifth and sixth neighbors are equally far, either is right.
    distances = stock.kneighbors(test, 6)[0]
    is_settled = distances[:, 5] - distances[:, 4] > 1e-9
    assert is_settled.mean() > 0.95 and (predicted == truth).mean() > 0.97
    assert np.array_equal(predicted[is_settled], stock.predict(test)[is_settled])


def test_dbscan_clusters_cities_by_great_circles_as_the_stock_one(cities):
    eps = 100 / 6371
    expected = DBSCAN(eps, metric="haversine").fit_predict(cities)
    assert expected.max() > 50
    for graph in (
        RadiusNeighborsTransformer(radius=eps, metric="haversine"),
        KNeighborsTransformer(n_neighbors=250, metric="haversine"),
    ):
        assert np.array_equal(
            make_pipeline(graph, DBSCAN(eps, metric="precomputed")).fit_predict(cities), expected
        )


def test_tsne_keeps_the_digits_neighbors():
    digits = load_digits().data[:300]
    tsne = TSNE(metric="precomputed", init="random", perplexity=10, max_iter=300, random_state=0)
    embedded = make_pipeline(KNeighborsTransformer(n_neighbors=31), tsne).fit_transform(digits)
    assert trustworthiness(digits, embedded) > 0.95


def test_it_works_in_other_processes():
    pipeline = make_pipeline(KNeighborsTransformer(), neighbors.KNeighborsClassifier(metric="precomputed"))
    assert cross_val_score(pipeline, *load_digits(return_X_y=True), cv=2, n_jobs=2).min() > 0.9


def test_its_collection_lasts_as_long_as_it_is_needed(start):
    server = start()
    points = np.arange(20.0).reshape(10, 2)
    with nigh.connect(server.address) as client:
        fitted = KNeighborsTransformer(server=server.address).fit(points).fit(points)
        expected = fitted.transform(points).toarray()
        fitted.fit(scratch := points.copy())
        scratch *= 100
        copy = pickle.loads(pickle.dumps(fitted))
        assert len(client.collections()) == 1
        del fitted
        gc.collect()
        assert client.collections() == []
        assert np.array_equal(copy.transform(points).toarray(), expected)
        copy.close()
        assert client.collections() == []
        with pytest.raises(ValueError, match="vector of zeros"):
            KNeighborsTransformer(server=server.address, metric="cosine").fit(np.zeros((9, 2)))
        assert client.collections() == []


@pytest.mark.parametrize(
    "options, shape, message",
    [
        ({}, (9, 129), "at most 128"),
        ({"p": 3}, (9, 2), "p of 1, 2 or inf"),
        ({"n_neighbors": 1000}, (9, 2), "1 to 999"),
        ({"n_neighbors": 9}, (9, 2), "n_samples_fit"),
        ({"metric": "haversine"}, (9, 2), "in radians"),
    ],
)
def test_what_it_cannot_do_is_refused(options, shape, message):
    with pytest.raises(ValueError, match=message):
        KNeighborsTransformer(**options).fit_transform(np.full(shape, 48.0))

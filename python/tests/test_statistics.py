import pickle

import frbary_nn as fb
import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline


def test_on_a_line_vectors_are_quantiles_and_any_vector_gives_a_distribution():
    inputs = [fb.Histogram([1], (0, 1)), fb.Histogram([1, 1], edges=[2, 3, 7]), [5.0]]
    space = pickle.loads(pickle.dumps(fb.TangentSpace(100).fit(inputs)))
    levels = (np.arange(100) + 0.5) / 100
    quantiles = np.array([levels, np.interp(levels, [0, 0.5, 1], [2, 3, 7]), np.full(100, 5)])
    vectors = space.transform(inputs)
    assert np.allclose(10 * vectors, quantiles - quantiles.mean(0))

    beyond = space.inverse_transform(2 * vectors[1:2] - vectors[:1])[0]
    assert np.allclose(np.ravel(beyond.points), 2 * quantiles[1] - quantiles[0])
    with pytest.raises(ValueError, match="X: a vector needs 100 values"):
        space.inverse_transform(vectors[:, :5])
    with pytest.raises(ValueError, match="X: the points have 2 coordinates"):
        space.transform([np.zeros((3, 2))])


def test_gaussians_and_their_samples_get_the_closed_form(rng):
    bells = [fb.Gaussian([0, 1], [[2, 0.9], [0.9, 1]]), fb.Gaussian([3, 1], [[1, -1], [-1, 4]])]
    space = fb.TangentSpace().fit(bells)
    vectors = space.transform(bells)
    assert np.linalg.norm(vectors, axis=1) == pytest.approx([fb.distance(*bells) / 2] * 2, 1e-5)
    back = space.inverse_transform(vectors)[1].points
    assert np.allclose(np.cov(back.T, bias=True), bells[1].covariance)

    samples = [rng.multivariate_normal(bell.mean, bell.covariance, 20_000) for bell in bells]
    apart = np.linalg.norm(np.subtract(*space.transform(samples)))
    assert apart == pytest.approx(fb.distance(*bells), 0.02)


def test_shapes_of_like_moments_are_told_apart_in_pipelines(rng):
    def ring(thickness):
        points = rng.normal(size=(400, 2))
        points *= rng.uniform(1 - thickness, 1, (400, 1)) / np.hypot(*points.T)[:, None]
        return points / points.std()

    thickness = np.r_[rng.uniform(0, 0.2, 15), rng.uniform(0.8, 1, 15)]
    rings = [ring(own) for own in thickness]
    kinds = make_pipeline(fb.TangentSpace(64), KMeans(2, random_state=0)).fit_predict(rings)
    assert len(set(kinds[:15])) == len(set(kinds[15:])) == 1 != len(set(kinds))
    pipeline = make_pipeline(fb.TangentSpace(64), PCA(3), Ridge(1e-3))
    errors = cross_val_score(pipeline, rings, thickness, cv=3, scoring="neg_mean_absolute_error")
    assert -errors.mean() < 0.1


def test_a_plan_has_its_marginals_and_potentials_that_prove_it_optimal(rng):
    x, weights, cells = rng.normal(size=(30, 2)), rng.random(30), rng.random((5, 4))
    weights[3] = cells[2, 1] = 0
    found = fb.transport(fb.Weighted(x, weights), fb.Histogram(cells, [(0, 5), (0, 4)]))
    assert np.allclose(found.plan.sum(1), weights / weights.sum())
    assert np.allclose(found.plan.sum(0), cells.ravel() / cells.sum())
    costs = ((x[:, None] - np.argwhere(np.ones((5, 4))) - 0.5) ** 2).sum(2)
    slack = costs - np.add.outer(*found.potentials)
    assert slack.min() > -1e-9 and (slack * found.plan).sum() == pytest.approx(0, abs=1e-9)
    assert found.distance**2 == pytest.approx((costs * found.plan).sum())


def test_a_transport_maps_new_rows_of_any_kind_of_input(rng):
    square = np.ones((20, 20))
    for a, b in [
        (fb.Gaussian([0.5, 0.5], np.eye(2)), fb.Gaussian([4, 4], 4 * np.eye(2))),
        (fb.Histogram(square), fb.Histogram(square, [(3, 5)] * 2)),
        (rng.random((5000, 2)), 3 + 2 * rng.random((5000, 2))),
    ]:
        assert fb.transport(a, b).map([[0.25, 0.5]])[0] == pytest.approx([3.5, 4], abs=0.05)
    with pytest.raises(ValueError, match="a: a plan needs points"):
        _ = fb.transport(fb.Gaussian(0, 1), [1.0]).plan


@pytest.mark.parametrize("edges", [[0, 1, 5, 10], [0, 0.001, np.pi, 10]])
def test_uneven_bins_give_exact_quantiles(edges):
    inputs = [fb.Histogram([1, 2, 1], edges), fb.Histogram([1], (0, 4))]
    model = fb.barycenter(inputs, maps_only=True)
    levels = np.array([0.1, 0.5, 0.9])
    wanted = 2 * levels + np.interp(levels, [0, 0.25, 0.75, 1], edges) / 2
    assert model.quantile(levels) == pytest.approx(wanted, abs=1e-3)
    assert model.cdf(wanted) == pytest.approx(levels, abs=1e-3)
    with pytest.raises(ValueError, match="must be finite, and rise"):
        fb.distance(fb.Histogram([1, 2, 1], edges[::-1]), [0.0])

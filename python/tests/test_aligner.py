import pickle

import frbary_nn as fb
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks


def test_the_aligner_repairs_new_rows_alone_and_in_a_pipeline(rng):
    groups = np.repeat(["b", "a"], [3000, 1000])
    x = pd.DataFrame({"score": np.where(groups == "a", 4, 0) + rng.random(4000)})
    aligner = fb.GroupAligner(preset="fast").fit(x, groups=groups)
    moved = aligner.transform([[4.5], [0.5], [0.9]], groups=["a", "b", "b"])
    assert moved.ravel() == pytest.approx([1.5, 1.5, 1.9], abs=0.03)
    with pytest.raises(ValueError, match="groups: 'c'"):
        aligner.transform([[1.0]], groups=["c"])

    with sklearn.config_context(enable_metadata_routing=True):
        step = sklearn.clone(aligner).set_fit_request(groups=True)
        pipeline = make_pipeline(step.set_transform_request(groups=True), StandardScaler())
        scaled = pipeline.fit(x, groups=groups).transform(x, groups=groups)
    assert scaled[groups == "a"].mean() == pytest.approx(0, abs=0.02)


def test_the_aligner_splits_ties_and_names_a_tiny_group() -> None:
    rows = np.r_[np.arange(600) % 2, np.arange(600) % 3].astype(float)
    groups = np.repeat(["a", "b"], 600)
    aligner = fb.GroupAligner(method="grid", split_ties=True)
    moved = aligner.fit_transform(rows, groups=groups)
    assert set(moved[:600, 0]) == set(moved[600:, 0]) == {0, 0.5, 1, 1.5}

    groups[0] = "A"
    with pytest.warns(fb.FrbaryWarning, match='"A" \\(1 row\\)'):
        aligner.fit(rows, groups=groups)


@pytest.fixture
def sites(rng):
    """At site b, x is 10 higher. Within a site, x tells the outcome."""
    site, outcome = rng.choice(["a", "b"], 600), rng.integers(2, size=600)
    x = 10 * (site == "b") + 3 * outcome + rng.normal(size=600)
    return pd.DataFrame({"x": x, "site": site, "y": rng.normal(size=600)}), outcome


def test_it_works_in_a_search_with_its_groups_in_a_column(sites):
    X, outcome = sites
    pipeline = make_pipeline(fb.GroupAligner(by="site"), LogisticRegression())
    strengths = {"groupaligner__strength": [0, 1]}
    search = GridSearchCV(pipeline, strengths, scoring="roc_auc", cv=3).fit(X, outcome)
    unaligned, aligned = search.cv_results_["mean_test_score"]
    assert unaligned < 0.8 and aligned > 0.96
    chances = cross_val_predict(pipeline, X, outcome, cv=3, method="predict_proba")
    assert np.mean(chances.argmax(1) == outcome) > 0.9


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_a_frame_comes_back_as_its_own_kind_without_the_groups(sites, kind):
    X = kind({**sites[0].to_dict("list"), "id": [f"{n:04}" for n in range(600)]})
    aligner = fb.GroupAligner(by="site").fit(X)
    moved = aligner.transform(X[["y", "id", "site", "x"]])
    assert isinstance(moved, kind) and list(moved["id"]) == list(X["id"])
    assert list(moved.columns) == list(aligner.get_feature_names_out()) == ["x", "y", "id"]
    table = sites[0].to_numpy()
    assert np.array_equal(moved[["x", "y"]], fb.GroupAligner(by=1).fit_transform(table))


def test_the_model_knows_its_columns_and_trains_its_density_when_asked(sites):
    X, groups = sites[0][["x", "y"]], sites[0]["site"]
    aligner = fb.GroupAligner(preset="fast").fit(X, groups=groups)
    model = pickle.loads(pickle.dumps(aligner)).model_
    reordered = X[groups == "a"][["y", "x"]]
    before = model.map(reordered, "a")
    assert before["x"].mean() == pytest.approx(X["x"].mean(), abs=0.1)
    assert model.diagnostics["maps_only"] and model.converged

    assert model.sample(5000).mean(0) == pytest.approx(X.mean().to_numpy(), abs=0.05)
    assert not model.diagnostics["maps_only"]
    assert model.map(reordered, "a").equals(before)


@pytest.mark.parametrize(
    "groups",
    [
        ["a", None, "b"],
        ["a", np.nan, "b"],
        pd.array([1, None, 2]),
        np.ma.masked_equal([1, 0, 2], 0),
        pd.Series(["a", None, "b"], dtype="string"),
        pd.Series(["a", None, "b"], dtype="category"),
        pl.Series(["a", None, "b"]),
    ],
)
def test_a_missing_label_is_named(groups):
    with pytest.raises(ValueError, match="groups: the label of row 1 is missing"):
        fb.GroupAligner().fit([1, 2, 3], groups=groups)


def test_a_pickle_without_by_or_column_names_still_matches_columns_by_name(sites):
    X, groups = sites[0][["x", "y"]], sites[0]["site"]
    old = fb.GroupAligner(method="gaussian").fit(X.to_numpy(), groups=groups)
    wanted = old.transform(X.to_numpy(), groups=groups)
    old.feature_names_in_ = np.array(["x", "y"], dtype=object)
    del old.by, old.strength, old.split_ties
    assert np.array_equal(pickle.loads(pickle.dumps(old)).transform(X[["y", "x"]], groups), wanted)


def test_the_groups_must_be_given_one_way(sites):
    X = sites[0]
    for call, words in [
        (lambda: fb.GroupAligner().fit(X[["x"]]), "groups: either"),
        (lambda: fb.GroupAligner(by="site").fit(X, groups=X["site"]), "groups: either"),
        (lambda: fb.GroupAligner(by="place").fit(X), "by: 'place' is not among"),
        (
            lambda: fb.GroupAligner(by="site").fit(X.shift()[["site"]].assign(x=1)),
            "'site': the label of row 0",
        ),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


@pytest.mark.filterwarnings("ignore::frbary_nn.FrbaryWarning")
@parametrize_with_checks([fb.GroupAligner(by=0)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_aligned_rows_go_back_to_their_own_group_or_to_another(rng):
    level = rng.random(1000)
    X = pd.DataFrame({"site": ["a"] * 1000 + ["b"] * 1000, "level": np.r_[level, 5 + 2 * level]})
    aligner = fb.GroupAligner(by="site").fit(X)
    aligned = aligner.transform(X)
    back = aligner.inverse_transform(aligned.assign(site=X["site"]))
    assert list(back["site"]) == list(X["site"])
    assert np.allclose(back["level"], X["level"], atol=1e-3)
    as_b = aligner.inverse_transform(aligned[:1000], groups=["b"] * 1000)
    assert np.allclose(as_b["level"], 5 + 2 * level, atol=1e-3)
    with pytest.raises(ValueError, match="groups: X does not say"):
        aligner.inverse_transform(aligned)

    table = np.c_[np.repeat([0, 1], 1000), X["level"]]
    aligner = fb.GroupAligner(by=0).fit(table)
    back = aligner.inverse_transform(np.c_[table[:, 0], aligner.transform(table)])
    assert np.allclose(back, table, atol=1e-3)

import pickle

import frbary_nn as fb
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline

SHIFTS = {"a": 0.0, "b": 1.0, "c": -1.0}


@pytest.fixture
def cells(rng):
    """Two types, 12 apart in x, in other shares at each site. A site shifts y."""
    site = np.repeat(list(SHIFTS), 600)
    kind = rng.random(1800) < np.repeat([0.2, 0.8, 0.5], 600)
    x, y = rng.normal(size=(2, 1800))
    y += [SHIFTS[own] for own in site]
    return pd.DataFrame(
        {"site": site, "type": np.where(kind, "T", "B"), "x": x + 12 * kind, "y": y}
    )


def shifts(before, after):
    return (before[["x", "y"]] - after[["x", "y"]]).groupby(before["site"]).mean().to_numpy()


@pytest.mark.parametrize("option", [{"keep_shares": True}, {"within": "type"}])
def test_types_stay_what_they_are_and_a_reference_stays_put(cells, option):
    aligner = fb.GroupAligner(by="site", reference="b", preset="fast", **option).fit(cells)
    aligner = pickle.loads(pickle.dumps(aligner))
    moved = aligner.transform(cells)
    assert list(moved.columns) == list(aligner.get_feature_names_out())
    assert np.abs(moved["x"] - cells["x"]).max() < 1.5
    assert shifts(cells, moved) == pytest.approx(np.array([[0, -1], [0, 0], [0, -2]]), abs=0.2)
    is_reference = cells["site"] == "b"
    assert np.allclose(moved.loc[is_reference, ["x", "y"]], cells.loc[is_reference, ["x", "y"]])
    samples = aligner.model_.sample(4000)
    assert np.mean(samples[:, 0] > 6) == pytest.approx(0.8, abs=0.05)


def test_without_either_option_a_warning_names_them(cells):
    with pytest.warns(fb.FrbaryWarning) as caught:
        fb.GroupAligner(by="site").fit(cells)
    assert any("keep_shares=True" in str(warning.message) for warning in caught)


def test_a_model_within_labels_refuses_rows_without_them(cells):
    model = fb.GroupAligner(by="site", within="type").fit(cells).model_
    own = cells[cells["site"] == "b"]
    assert model.map(own, "b", labels=own["type"])["y"].mean() == pytest.approx(0, abs=0.2)
    with pytest.raises(ValueError, match="needs its group and its label"):
        model.map(own, "b")


@pytest.mark.parametrize("option", [{"keep_shares": True}, {"within": "type"}])
def test_a_site_that_fit_never_saw_is_aligned_like_with_like(cells, option):
    aligner = fb.GroupAligner(by="site", unseen="align", reference="a", **option)
    moved = aligner.fit(cells[cells["site"] != "b"]).transform(cells)
    assert shifts(cells, moved) == pytest.approx(np.array([[0, 0], [0, 1], [0, -1]]), abs=0.2)


def test_folds_by_site_work(rng):
    site, outcome = np.repeat([0, 1, 2], 300), rng.integers(2, size=900)
    X = np.c_[site, 10 * site + 3 * outcome + rng.normal(size=900)]
    pipeline = make_pipeline(fb.GroupAligner(by=0, unseen="align"), LogisticRegression())
    assert cross_val_score(pipeline, X, outcome, groups=site, cv=GroupKFold(3)).min() > 0.85


def test_several_columns_make_the_groups(rng):
    X = pd.DataFrame({"sex": rng.choice(["f", "m"], 800), "year": rng.choice([1, 2], 800)})
    X["score"] = rng.random(800) + 2 * (X["sex"] == "f") * X["year"]
    aligner = fb.GroupAligner(by=["sex", "year"], reference=("m", 1)).fit(X)
    assert aligner.groups_.tolist() == [("f", 1), ("f", 2), ("m", 1), ("m", 2)]
    moved = aligner.transform(X)
    assert list(moved.columns) == ["score"] and moved["score"].between(0, 1).all()


def test_dates_are_the_same_groups_in_any_unit(rng):
    days = np.repeat(np.array(["2024-01-01", "2024-02-01"], "M8[ns]"), 100)
    x = rng.random(200) + np.repeat([0, 4], 100)
    aligner = fb.GroupAligner().fit(x, groups=days)
    for unit in ("us", "D"):
        moved = aligner.transform(x, groups=days.astype(f"M8[{unit}]"))
        assert np.array_equal(moved, aligner.transform(x, groups=days))


def test_ties_that_come_one_at_a_time_are_split_in_the_right_share():
    """With 10% and 50% of ones, 4 in 9 of the first group's zeros must rise."""
    x = np.r_[np.arange(1000) < 100, np.arange(1000) < 500].astype(float)
    aligner = fb.GroupAligner(split_ties=True).fit(x, groups=np.repeat(["a", "b"], 1000))
    for send in (
        lambda: aligner.transform([0.0], groups=["a"]),
        lambda: aligner.model_.map([0.0], "a", split_ties=True),
    ):
        assert np.mean([send() > 0 for _ in range(400)]) == pytest.approx(4 / 9, abs=0.08)

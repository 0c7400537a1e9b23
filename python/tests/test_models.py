import doctest
import os
import pickle
import signal
import subprocess
import sys
import threading

import frbary_nn as fb
import numpy as np
import pandas as pd
import polars as pl
import pytest


@pytest.mark.parametrize("method", ["neural", "grid", "gaussian"])
def test_every_kind_of_input_averages_to_the_closed_form(method):
    ticks = (np.arange(400) + 0.5) / 40 - 5
    bell = np.exp(-0.5 * ticks**2)
    inputs = [
        fb.Gaussian(0, 4),
        fb.Histogram(bell, extent=(-11, 19)),
        fb.Weighted(ticks + 8, bell),
        np.repeat(2 * ticks, np.round(100 * bell).astype(int)),
    ]
    model = fb.barycenter(inputs, [1, 1, 1, 1], method=method, preset="fast")
    samples = model.sample(20_000)
    assert samples.shape == (20_000, 1)
    assert (samples.mean(), samples.std()) == pytest.approx((3, 2), abs=0.04)
    # Two inputs are discrete, so the true density has fine gaps that must be averaged.
    middle = np.exp(model.log_density(np.linspace(2.8, 3.2, 200))).mean()
    assert middle == pytest.approx(0.1992, rel=0.06)
    assert model.map([8.0, 9.0], source=2) == pytest.approx([3, 5], abs=0.06)
    assert model.converged and model.diagnostics["inputs"][2]["distance"] > 5


def test_the_command_line_gives_the_same_model_and_shares_its_files(rng, command, tmp_path):
    a, b = rng.random((900, 2)), np.asfortranarray(rng.normal(3, 1, (700, 2)).astype("f4"))
    np.save(tmp_path / "a.npy", a)
    np.save(tmp_path / "b.npy", b)
    command("average a.npy b.npy --weights 1,3 --seed 7 --preset fast -o out")
    model = fb.barycenter({"a.npy": a, "b.npy": b}, [1, 3], seed=7, preset="fast")
    model.save(tmp_path / "mine.safetensors")
    theirs = tmp_path / "out/barycenter.safetensors"
    assert (tmp_path / "mine.safetensors").read_bytes() == theirs.read_bytes()

    command("sample mine.safetensors -n 50 --seed 2 -o s.npy")
    for copy in (fb.load(theirs), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(copy.sample(50, seed=2), np.load(tmp_path / "s.npy"))
        assert np.array_equal(copy.map(b, "b"), model.map(b, 1))


def test_frames_are_matched_by_name_and_keep_their_other_columns(rng):
    a = pd.DataFrame({"height": rng.normal(170, 5, 500), "weight": rng.normal(70, 5, 500)})
    model = fb.barycenter([a, (a + 10)[["weight", "height"]]], method="gaussian")
    new = pd.DataFrame({"id": ["007"], "weight": [70], "height": [170]}, index=[5])
    moved = model.map(new, source=0)
    assert moved.loc[5].tolist() == ["007", pytest.approx(75), pytest.approx(175)]
    assert model.log_density(new) == model.log_density([[170, 70]])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: fb.barycenter(x), "inputs"),
        (lambda x: fb.barycenter([x, [[1, np.nan]]]), r"inputs\[1\]: row 1, column 2"),
        (lambda x: fb.barycenter([x, x + 1j]), r"inputs\[1\]: real"),
        (lambda x: fb.barycenter([x, np.ma.masked_less(x, 0.5)]), r"inputs\[1\].*masked"),
        (lambda x: fb.barycenter([x, x[:, 0]]), r"inputs\[1\] has 1 dim"),
        (lambda x: fb.barycenter([x, x], [1, -1]), "weights"),
        (lambda x: fb.barycenter([x], method="exact"), "method"),
        (lambda x: fb.barycenter([x], seed=-1), "seed"),
        (lambda x: fb.barycenter([x], widht=3), "widht"),
        (lambda x: fb.barycenter([x], width="wide"), "width"),
        (lambda x: fb.barycenter([x], width=0), "width"),
        (lambda x: fb.barycenter([x], method="gaussian").map(x, source=1), "source"),
        (lambda x: fb.barycenter([x], method="gaussian").log_density(x.T), "x: "),
        (lambda x: fb.barycenter([x], method="gaussian").sample(1.5), "n: "),
    ],
)
def test_errors_name_the_argument(rng, call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call(rng.random((30, 2)))


def test_a_missing_file_is_an_os_error(tmp_path):
    with pytest.raises(FileNotFoundError):
        fb.load(tmp_path / "none")


def test_warnings_are_python_warnings_at_the_callers_line(rng):
    with pytest.warns(fb.FrbaryWarning, match="not converged") as caught:
        model = fb.barycenter([rng.random(500) ** 4], start="gaussian", iterations=1)
    assert caught[0].filename == __file__ and "NOT converged" in repr(model)


def test_the_gil_is_free_and_an_interrupt_stops_the_work(rng):
    # A shell's background jobs start with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    stages = set()
    running = threading.Event()

    def progress(stage, done, total):
        stages.add(stage)
        running.set()

    # Only a thread that gets the GIL can send the signal, and only that ends so long a run.
    sender = threading.Thread(target=lambda: running.wait() and os.kill(os.getpid(), signal.SIGINT))
    sender.start()
    with pytest.raises(KeyboardInterrupt):
        fb.barycenter([rng.random((500, 2))], start_steps=10**6, progress=progress)
    sender.join()
    assert stages == {"fitting"}


def test_it_works_without_pandas_and_scikit_learn(tmp_path):
    script = """
import sys
sys.modules.update(sklearn=None, pandas=None)
import frbary_nn as fb
print(fb.GroupAligner(method="gaussian").fit_transform([0, 2, 10, 12], groups=[0, 0, 1, 1]).round())
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed.split() == ["[[5.]", "[7.]", "[5.]", "[7.]]"]


def test_the_packages_own_example():
    assert doctest.testmod(fb) == (0, 3)


def test_rows_unlike_their_input_are_warned_of() -> None:
    model = fb.barycenter([fb.Gaussian([0], [[1]]), fb.Gaussian([4], [[1]])], method="gaussian")
    with pytest.warns(fb.FrbaryWarning, match="1 of 2 rows land far outside"):
        assert model.map([0.0, 100.0], source=0) == pytest.approx([2, 102], abs=0.01)


def test_ties_are_kept_or_split_and_maps_can_stand_alone() -> None:
    rng = np.random.default_rng(0)
    a, b = (1.0 * rng.binomial(4, chance, 4000) for chance in (0.2, 0.6))
    model = fb.barycenter({"a": a, "b": b}, maps_only=True)
    assert model.converged and model.diagnostics["maps"][0]["kind"] == "columns"
    with pytest.raises(ValueError, match="no density"):
        model.sample(1)

    with pytest.warns(fb.FrbaryWarning, match="split_ties=True"):
        kept = model.map(a, "a")
    assert len(set(kept)) == len(set(a))
    assert np.allclose(model.map(a, "a", strength=0.5), (a + kept) / 2)
    with pytest.raises(ValueError, match="strength"):
        model.map(a, "a", strength=2)

    split = model.map(a, "a", split_ties=True, seed=1)
    assert np.array_equal(split, model.map(a, "a", split_ties=True, seed=1))
    assert np.abs(np.sort(split) - (np.sort(a) + np.sort(b)) / 2).mean() < 0.02


def test_burn_gives_what_the_fused_loops_do() -> None:
    rng = np.random.default_rng(0)
    inputs = [rng.uniform(0, 2, 4000), rng.uniform(4, 8, 4000)]
    model = fb.barycenter(inputs, preset="fast", backend="flex")
    levels = np.array([0.1, 0.5, 0.9])
    samples = model.sample(8000, backend="flex")
    np.testing.assert_allclose(np.quantile(samples, levels), 2 + 3 * levels, atol=0.05)
    burn, fused = (model.log_density(samples, backend=name) for name in ("flex", "cpu"))
    assert 0 < np.abs(burn - fused).max() < 1e-3
    with pytest.raises(ValueError, match="backend"):
        model.sample(1, backend="gpu")


def test_a_key_wins_over_a_position():
    model = fb.barycenter({1: fb.Gaussian(0, 1), 0: fb.Gaussian(4, 1)}, method="gaussian")
    for copy in (model, pickle.loads(pickle.dumps(model))):
        assert copy.map([0.0], 1) == pytest.approx([2]) == copy.map([4.0], np.int64(0))
    other = fb.barycenter({2.5: fb.Gaussian(0, 1), (1, 2): fb.Gaussian(4, 1)}, method="gaussian")
    assert other.map([4.0], (1, 2)) == pytest.approx([2]) == other.map([0.0], 0)


def test_a_polars_frame_comes_back_whole_and_in_its_own_order(rng):
    a = pl.DataFrame({"height": rng.normal(170, 5, 500), "weight": rng.normal(70, 5, 500)})
    model = fb.barycenter([a, (a + 10)[["weight", "height"]]], method="gaussian")
    new = pl.DataFrame({"weight": [70], "id": ["007"], "height": [170]})
    moved = model.map(new, source=0)
    assert moved.columns == new.columns
    assert moved.row(0) == (pytest.approx(75), "007", pytest.approx(175))
    with pytest.raises(TypeError, match="x: a lazy frame"):
        model.map(new.lazy(), source=0)
    with pytest.raises(TypeError, match="x: column 'height'"):
        model.map(new.with_columns(height=pl.lit("tall")), source=0)


def test_bare_histograms_are_warned_of_and_two_spikes_meet_halfway():
    a, b = np.eye(50)[[10, 41]]
    for call in (lambda: fb.barycenter([a, b], method="gaussian"), lambda: fb.distance(a, b)):
        with pytest.warns(fb.FrbaryWarning, match="fb.Histogram"):
            call()
    model = fb.barycenter([fb.Histogram(x, (0, 50)) for x in (a, b)], method="grid")
    assert model.converged and model.masses[25:27] == pytest.approx([0.5, 0.5], abs=0.01)
    assert model.axes[0] == pytest.approx(np.arange(50) + 0.5)
    assert model.edges[0] == pytest.approx(np.arange(51))


def test_moments_points_and_distances_match_their_closed_forms():
    a, b = fb.Gaussian([0, 0], np.diag([1, 4])), fb.Gaussian([6, 0], np.diag([9, 4]))
    model = fb.barycenter([a, b], method="gaussian")
    assert model.mean == pytest.approx([3, 0])
    assert model.covariance == pytest.approx(4 * np.eye(2), abs=1e-3)
    assert fb.distance(a, b) == pytest.approx(np.sqrt(40))
    assert fb.distance(model, a) == pytest.approx(np.sqrt(10), abs=1e-3)
    assert not hasattr(model, "masses")

    points, masses = fb.barycenter([fb.Gaussian(0, 1)], method="gaussian").quantise(2)
    assert sorted(points[:, 0]) == pytest.approx([-0.798, 0.798], abs=0.01)
    assert masses == pytest.approx([0.5, 0.5], abs=0.01)
    with pytest.raises(ValueError, match="n: 0 points"):
        model.quantise(0)

    frame = pd.DataFrame({"x": [0, 1], "y": [5, 5]})
    assert fb.distance(frame, frame.add([3, 4])[["y", "x"]]) == pytest.approx(5)
    assert fb.distance(fb.Weighted([0, 4], [3, 1]), [0, 0]) == pytest.approx(2)


def test_many_sets_of_weights_come_back_in_their_order(rng):
    inputs = [rng.uniform(0, 1, 3000), rng.uniform(4, 7, 3000)]
    steps = np.array([1, 0, 0.5, 0.25])
    models = fb.barycenters(inputs, np.column_stack([1 - steps, steps]), preset="fast")
    for model, step in zip(models, steps, strict=True):
        assert model.converged
        assert model.covariance[0, 0] == pytest.approx((1 + 2 * step) ** 2 / 12, rel=0.06)
        assert model.map([0.5], 0) == pytest.approx([0.5 + 5 * step], abs=0.08)
    for call, weights in [(fb.barycenters, [1, 1]), (fb.barycenter, [[1, 1]])]:
        with pytest.raises(ValueError, match="weights: "):
            call(inputs, weights)


def test_a_notebook_shows_a_picture_and_the_verdict_and_names_stay_text():
    frame = pd.DataFrame({"<i>": [0.0, 1, 2]})
    page = fb.barycenter({"<b>": frame, "c": 2 * frame}, method="gaussian")._repr_html_()
    assert "data:image/jpeg" in page and "too few rows to check" in page
    assert "&lt;b&gt;" in page and "&lt;i&gt;" in page and "<b>" not in page


def test_rows_go_back_and_across_and_a_model_is_an_input(rng):
    a = pd.DataFrame({"level": rng.random(4000)})
    model = fb.barycenter({"a": a, "b": 10 + 3 * a}, method="grid")
    assert model.map_to([6.0], "b") == pytest.approx([11.5], abs=0.01)
    rows = pd.DataFrame({"name": ["x", "y"], "level": [0.2, 0.6]})
    across = model.map(rows, source="a", target="b", strength=0.5)
    assert list(across["name"]) == ["x", "y"]
    assert list(across["level"]) == pytest.approx([5.4, 6.2], abs=0.01)
    with pytest.raises(ValueError, match="target: the model has no input"):
        model.map_to([6.0], "c")

    again = fb.barycenter([model, a], method="grid")
    assert again.columns == ["level"]
    assert again.mean == pytest.approx([3.25], abs=0.03)

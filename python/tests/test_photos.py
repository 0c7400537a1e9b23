import pickle

import frbary_nn as fb
import numpy as np
import pytest
from conftest import ROOT
from PIL import Image


@pytest.fixture(scope="module")
def scene():
    return np.asarray(Image.open(ROOT / "experiments/photos/peaks.jpg").resize((360, 240)))


def unrelated():
    return np.asarray(Image.open(ROOT / "experiments/photos/dandelions.jpg").resize((360, 240)))


def graded(image):
    return np.round(image * [0.9, 0.8, 0.65] + 12).astype("u1")


def gap(a, b):
    return np.abs(np.asarray(a, float) - b).mean()


@pytest.mark.parametrize("natural", [False, True])
@pytest.mark.parametrize(
    ("kind", "white"), [("u1", 255), ("u2", 65535), (">u2", 65535), ("f2", 1), ("f4", 1), ("f8", 1)]
)
def test_every_type_comes_back_as_itself(scene, natural, kind, white):
    result = fb.transfer((scene * (white / 255)).astype(kind), graded(scene), natural)
    assert result.dtype == np.dtype(kind)
    assert gap(result.astype(float) * (255 / white), graded(scene)) < 1.5


def test_layout_does_not_matter_and_the_input_is_untouched(scene):
    wanted = fb.transfer(scene, graded(scene))
    backwards = scene[::-1, :, ::-1].copy()
    for image in (np.asfortranarray(scene), backwards[::-1, :, ::-1]):
        assert np.array_equal(fb.transfer(image, graded(scene)), wanted)
        assert np.array_equal(image, scene)


def test_an_edit_may_be_upside_down(scene):
    look = fb.Look.learn([scene], [graded(scene)[::-1]])
    assert gap(look.apply(scene), graded(scene)) < 1


def test_grey_alpha_and_masks(scene, rng):
    grey = scene[..., 1]
    assert gap(fb.transfer(grey, grey // 2), grey // 2) < 1

    alpha = 0.5 + 0.5 * rng.random(grey.shape)
    left = np.broadcast_to(np.arange(360) < 180, grey.shape)
    for image in (np.dstack([scene / 255, alpha]), np.dstack([grey / 255, alpha])):
        target = image[..., :-1] / 2
        result = fb.transfer(image, target, mask=left, change_mask=left, target_mask=left * 1)
        assert np.array_equal(result[~left], image[~left])
        assert np.array_equal(result[..., -1], alpha)
        assert gap(result[left][:, :-1], target[left]) < 0.01


def test_a_look_is_fitted_once_for_many_frames(scene, command, tmp_path):
    look = fb.Look([scene[:, :240], scene[:, 120:]], graded(scene), natural=True)
    assert look.evidence == "shared content"
    assert gap(look.apply(scene), graded(scene)) < 1
    look.save(tmp_path / "look.cube")
    Image.fromarray(scene).save(tmp_path / "a.png")
    command("transfer a.png --to look.cube -o b.png")
    assert gap(Image.open(tmp_path / "b.png"), look.apply(scene)) < 0.01


def test_a_look_is_learnt_from_pairs(scene):
    before = [scene[:, :200], scene[:, 160:]]
    look = fb.Look.learn(before, [graded(image)[10:, 10:] for image in before])
    assert gap(look.apply(scene), graded(scene)) < 1
    assert look.missed < 1
    assert look.coverage(scene) > 0.95
    assert look.coverage(scene * np.uint8([1, 0, 1])) < 0.2


def test_a_list_of_targets_is_one_look(scene):
    halves = [graded(scene[:120]), graded(scene[120:])]
    assert gap(fb.transfer(scene, halves), graded(scene)) < 1.5


@pytest.mark.parametrize("natural", [False, True])
def test_average_gives_the_command_lines_pixels(scene, natural, command, tmp_path):
    images = [scene, graded(scene)]
    for name, image in zip("ab", images, strict=True):
        Image.fromarray(image).save(tmp_path / f"{name}.png")
    command("average a.png b.png --weights 1,3 --preset fast -o out" + " --natural" * natural)
    results, model = fb.average(images, natural, weights=[1, 3], preset="fast", return_model=True)
    for name, result in zip("ab", results, strict=True):
        assert np.array_equal(result, Image.open(tmp_path / f"out/{name}.png"))
    assert gap(fb.transfer(scene, model), 0.25 * scene + 0.75 * graded(scene)) < 2.5


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: fb.transfer(x.astype(int), x), "image: the type"),
        (lambda x: fb.transfer(x, x.astype(float)), "target: .*white is 1"),
        (lambda x: fb.transfer(x.transpose(2, 0, 1), x), "image: the shape"),
        (lambda x: fb.transfer(x, x, strength=2.1), "strength"),
        (lambda x: fb.transfer(x, x, strenght=1), "strenght"),
        (lambda x: fb.transfer(x, x, change_mask=np.ones((9, 9))), "change_mask"),
        (lambda x: fb.Look.learn([x, x], [x, unrelated()]), r"after\[1\]: .*same picture"),
        (lambda x: fb.Look.learn([x, x], [x]), "after: there are 1"),
        (lambda x: fb.transfer(x, [x, 0 * x]), r"target\[1\]: .*blank"),
        (lambda x: fb.average(x), "images"),
        (lambda x: fb.average([x, x], masks=[None, np.zeros(x.shape[:2])]), r"images\[1\]"),
    ],
)
def test_errors_name_the_argument(scene, call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call(scene)


def test_every_kind_of_look_is_the_same_after_pickling():
    peaks, other = (
        np.asarray(Image.open(ROOT / f"experiments/photos/{name}.jpg").resize((300, 200)))
        for name in ("peaks", "dandelions")
    )
    edited = np.uint8(peaks * [1, 0.9, 0.7])
    for look in (
        fb.Look(peaks, peaks[::-1] // 2, strength=0.7, keep_luminance=True),
        fb.Look(peaks, edited, natural=True, include_borders=True),
        fb.Look.learn(peaks, edited),
    ):
        copy = pickle.loads(pickle.dumps(look))
        assert np.array_equal(copy.apply(other), look.apply(other))
        facts = [(own.evidence, own.missed, own.coverage(other)) for own in (look, copy)]
        assert facts[0] == facts[1]

import os
import pickle

import frbary_nn as fb
import numpy as np
import pytest
from conftest import ROOT
from PIL import Image

DAY = np.array([[110, 150, 220], [60, 110, 40]])
DUSK = np.array([[200, 110, 50], [215, 220, 230]])


def bands(horizon):
    return np.repeat(np.arange(120)[:, None] >= horizon, 180, 1).astype(int)


def painted(colours, labels, rng):
    return (colours[labels] + rng.integers(-12, 13, (*labels.shape, 3))).astype("u1")


def view(horizon, gains):
    """Dandelions under a sky. Their own sky is cut off, since it would count as sky too."""
    sky, ground = (
        Image.open(ROOT / f"experiments/photos/{name}.jpg") for name in ("peaks", "dandelions")
    )
    sky = sky.resize((360, horizon), box=(0, 0, sky.width, sky.width // 8))
    ground = ground.resize((360, 240 - horizon), box=(0, ground.height // 4, *ground.size))
    return (np.vstack([sky, ground]) * gains).astype("u1")


def mean(image):
    return image.mean((0, 1))


@pytest.fixture(scope="module")
def weights():
    try:
        fb.transfer(view(60, 1), view(60, 1), by_subject=True)
    except ValueError as error:
        if "could not be fetched" not in str(error) or "FRBARY_NEEDS_WEIGHTS" in os.environ:
            raise
        pytest.skip(str(error))


def test_regions_are_integer_arrays_of_any_size_and_order(rng):
    day, dusk = painted(DAY, bands(40), rng), painted(DUSK, bands(90), rng)
    keys = {
        "regions": np.asfortranarray(bands(40)[::2, ::2] * -7),
        "target_regions": (bands(90) * -7).astype("i1"),
    }
    result = fb.transfer(day, dusk, **keys)
    assert np.abs([mean(result[:40]), mean(result[40:])] - DUSK).max() < 3

    look = fb.Look(day, dusk, **keys)
    again = pickle.loads(pickle.dumps(look))
    assert 0 < again.missed == look.missed < 5
    assert np.abs(mean(again.apply(day)[:40]) - DUSK[0]).max() < 3

    with pytest.warns(fb.FrbaryWarning, match="no region labelled 1"):
        fb.transfer(day, dusk, regions=bands(40), target_regions=2 * bands(90))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"regions": bands(40)}, "regions: they are needed for both"),
        ({"regions": bands(40) / 2, "target_regions": bands(9)}, "regions: whole numbers"),
        ({"regions": bands(40), "target_regions": bands(9).T}, "target_regions are 120 by 180"),
        ({"by_subject": True, "natural": True}, "by_subject: "),
        ({"subject_weights": "a"}, "subject_weights: "),
        ({"by_subject": True, "subject_weights": __file__}, "test_regions.py.*SHA-256"),
    ],
)
def test_bad_arguments_are_named(rng, keys, message):
    day = painted(DAY, bands(40), rng)
    with pytest.raises((TypeError, ValueError), match=message):
        fb.transfer(day, day, **keys)


@pytest.mark.usefixtures("weights")
# A sky of nearly one colour with a wisp of cloud is too heavy-tailed to pass the check.
@pytest.mark.filterwarnings("ignore:.*has not converged")
def test_subjects_are_averaged_and_a_later_image_joins_them():
    low, high = view(60, 1), view(140, [1, 0.8, 0.6])
    results, model = fb.average([low, high], by_subject=True, preset="fast", return_model=True)
    later = fb.transfer(view(110, 0.8), pickle.loads(pickle.dumps(model)), by_subject=True)
    sky = (mean(low[:60]) + mean(high[:140])) / 2
    for image, horizon in zip([*results, later], (60, 140, 110), strict=True):
        assert np.abs(mean(image[:horizon]) - sky).max() < 6

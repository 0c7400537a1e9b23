import frbary_nn as fb
import numpy as np
import PIL.Image
import pytest
from conftest import ROOT


@pytest.fixture(scope="module")
def clean():
    photo = np.asarray(PIL.Image.open(ROOT / "experiments/photos/peaks.jpg").resize((640, 426)))
    return np.stack([photo[180:276, 200 + n : 360 + n] for n in range(24)]) / np.float32(255)


def jitter(frames, clean):
    return np.abs(np.diff((frames - clean).mean((1, 2)), axis=0)).mean()


def test_an_array_loses_its_flicker_and_clean_frames_keep_every_bit(clean, rng):
    spoilt = (clean * rng.uniform(0.8, 1, (24, 1, 1, 3))).astype(np.float32)
    result = fb.stabilise(spoilt)
    assert (result.shape, result.dtype) == (spoilt.shape, spoilt.dtype)
    assert jitter(result, clean) < 0.1 * jitter(spoilt, clean)
    assert np.array_equal(fb.stabilize(clean), clean)


def test_pillow_frames_are_locked_and_come_back_as_such(clean):
    gains = 1 - np.linspace(0, 1, 24)[:, None, None, None] * [0, 0.1, 0.2]
    frames = (PIL.Image.fromarray(np.uint8(255 * frame + 0.5)) for frame in clean * gains)
    result = fb.stabilise(frames, lock="first")
    assert all(frame.mode == "RGB" for frame in result)
    assert np.abs(np.asarray(result[-1]) - 255 * clean[-1]).mean() < 1.5


def test_bad_frames_are_named(clean):
    for frames, keys, message in [
        (clean[0], {}, "frames: the shape"),
        (clean.transpose(0, 3, 1, 2), {}, r"frames\[0\]: the shape"),
        (2 * clean - 1.5, {}, r"frames\[0\]"),
        ([], {}, "frames: there are none"),
        ([PIL.Image.new("P", (8, 8))], {}, r"frames\[0\]: its mode P"),
        (clean, {"lock": "last"}, "lock: 'last'"),
        (clean, {"lock": 24}, "no frame 24"),
        (clean, {"fps": 0}, "frame rate is 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            fb.stabilise(frames, **keys)


def test_a_lock_takes_a_picture(rng):
    picture = np.kron(rng.uniform(0.2, 0.7, (20, 30, 3)), np.ones((4, 4, 1)))
    held = fb.stabilise([picture * [1.2, 1, 0.8]] * 4, lock=picture)
    assert np.abs(held[3] - picture).mean() < 0.01

"""Files, Python and the page give the same pixels and the same warnings."""

import io
import json
import re
import subprocess
import urllib.request
import warnings
import zipfile

import frbary_nn as fb
import numpy as np
import pytest
from conftest import BINARY, ROOT
from PIL import Image

NAMES = ["peaks.png", "blank.png", "meadow.png"]
BLANK = "it is blank, so it neither counts nor changes"


def without_names(messages):
    return [message.split(": ", 1)[1] for message in messages]


class Page:
    """The requests that the page's scripts make."""

    def __init__(self, address):
        self.address = address
        self.opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        self.ids = {photo["name"]: photo["id"] for photo in json.loads(self.fetch("photos"))}

    def fetch(self, path, body=None):
        request = urllib.request.Request(self.address + path, body)
        request.add_header("Content-Type", "application/json")
        with self.opener.open(request) as response:
            return response.read()

    def run(self, verb, mode, names, target=None):
        """The lines of the answer, by their kind."""
        choice = {
            "mode": mode,
            "photos": [self.ids[name] for name in names],
            "target": self.ids.get(target),
            "weights": [1] * len(names),
            "strength": 1,
        }
        lines = {"warning": [], "preview": [], "saved": [], "error": []}
        for line in map(json.loads, self.fetch(verb, json.dumps(choice).encode()).splitlines()):
            lines.get(line["kind"], []).append(line)
        assert lines["error"] == []
        # The command line gives this one as a hint.
        texts = [line["text"] for line in lines["warning"] if "higher up" not in line["text"]]
        return {**lines, "warning": without_names(texts)}

    def shown(self, name):
        """The picture of a file that is opened as it is."""
        added = json.loads(self.fetch(f"photos?name=result-{name.name}", name.read_bytes()))
        return self.fetch(f"photos/{added['id']}/before/full")


@pytest.fixture
def images(tmp_path):
    images = {"blank.png": np.zeros((200, 300, 3), "u1")}
    for name in ("peaks", "meadow"):
        photo = Image.open(ROOT / f"experiments/photos/{name}.jpg")
        images[f"{name}.png"] = np.asarray(photo.resize((300, 200)))
    for name, image in images.items():
        Image.fromarray(image).save(tmp_path / name)
    return images


@pytest.fixture
def page(images, tmp_path):
    words = [BINARY, "open", "-q", "--no-browser", *NAMES]
    with subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield Page(server.stdout.readline().strip())
        finally:
            server.terminate()


@pytest.mark.parametrize("mode", ["palette", "natural"])
@pytest.mark.parametrize(
    ("names", "target"),
    [(NAMES, None), (["peaks.png"], "meadow.png"), (["blank.png"], "meadow.png")],
)
def test_every_way_agrees(images, page, tmp_path, mode, names, target):
    natural = mode == "natural"
    words = ["transfer", *names, "--to", target] if target else ["average", *names]
    words = [BINARY, *words, *["--natural"] * natural, "-o", "out"]
    printed = subprocess.run(words, cwd=tmp_path, check=True, capture_output=True, text=True).stderr
    wanted = without_names(re.findall("^warning: (.*)", printed, re.MULTILINE))
    assert wanted == [BLANK] * ("blank.png" in names)
    written = [tmp_path / "out" / name for name in names]

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if target:
            results = [fb.transfer(images[names[0]], images[target], natural)]
        else:
            results = fb.average([images[name] for name in names], natural)
    # The command line gives a grade that is held back as a note.
    texts = [str(warning.message) for warning in caught]
    assert sum("held back" in text for text in texts) == printed.count("held back")
    assert without_names(text for text in texts if "held back" not in text) == wanted
    for result, path in zip(results, written, strict=True):
        assert np.array_equal(result, Image.open(path))

    previews, saved = (page.run(verb, mode, names, target) for verb in ("preview", "save"))
    assert previews["warning"] == saved["warning"] == wanted
    archive = page.fetch(f"saved/{saved['saved'][0]['archive']['id']}")
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        assert [files.read(name) for name in names] == [path.read_bytes() for path in written]
    for preview, path in zip(previews["preview"], written, strict=True):
        picture = page.fetch(f"photos/{preview['photo']}/{preview['id']}/after/full")
        # The preview of a shared palette rests on a draft of the model.
        if target or natural:
            assert picture == page.shown(path)

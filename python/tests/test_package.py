"""What one `pip install` gives: the README's example, and the command."""

import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import frbary_nn as fb
import numpy as np
import pandas as pd
import pytest
from conftest import BINARY, ROOT

COMMAND = Path(sys.executable).with_name("frbary-nn")


def test_the_readme_does_what_its_comments_say():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    names = {}
    exec(code, names)
    quantiles = np.quantile(names["points"], [0.01, 0.25, 0.75, 0.99])
    assert quantiles == pytest.approx([2.02, 2.5, 3.5, 3.98], abs=0.07)
    assert np.abs(names["moved"] - (2 + 2 * names["near"])).mean() < 0.03


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {fb.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_command_reads_optional_formats_and_gives_the_binarys_model(tmp_path, rng):
    table = pd.DataFrame({"site": ["a", "b"] * 200, "level": rng.random(400)})
    table.to_parquet(tmp_path / "rows.parquet")
    for program, out in [(COMMAND, "wheel"), (BINARY, "binary")]:
        words = ["average", "*.parquet", "--by", "site", "--maps-only", "-o", out]
        subprocess.run([program, *words], cwd=tmp_path, check=True)
    wheel, binary = (tmp_path / out / "barycenter.safetensors" for out in ["wheel", "binary"])
    assert wheel.read_bytes() == binary.read_bytes()


@pytest.mark.parametrize(("words", "status"), [(["inspect", "absent"], 1), (["--absent"], 2)])
def test_the_command_fails_without_a_traceback(words, status):
    run = subprocess.run([COMMAND, *words], capture_output=True, text=True)
    assert run.returncode == status
    assert "absent" in run.stderr and "Traceback" not in run.stderr


def default_interrupt() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_ctrl_c_stops_the_command(tmp_path):
    model = ROOT / "tests/fixtures/v1-neural.safetensors"
    printed = tmp_path / "points.csv"
    with printed.open("wb") as out:
        words = [COMMAND, "sample", model, "-n", "100000000000", "-o", "-"]
        child = subprocess.Popen(words, stdout=out, preexec_fn=default_interrupt)
    try:
        while printed.stat().st_size == 0 and child.poll() is None:
            time.sleep(0.02)
        child.send_signal(signal.SIGINT)
        assert child.wait(60) == -signal.SIGINT
    finally:
        child.kill()

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
# `cargo test --release` builds it.
BINARY = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release/frbary-nn"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def command(tmp_path):
    """Runs the command line in the test's folder."""
    return lambda words: subprocess.run([BINARY, "-q", *words.split()], cwd=tmp_path, check=True)

"""Picks an experiment by name. Start it through `run`."""
import sys

import benchmarks
import clouds
import images

EXPERIMENTS = {
    experiment.__name__.replace("_", "-"): experiment
    for module in (clouds, images, benchmarks)
    for experiment in module.EXPERIMENTS
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in EXPERIMENTS:
        sys.exit("\n".join(f"{name:18}{run.__doc__.splitlines()[0]}" for name, run in EXPERIMENTS.items()))
    EXPERIMENTS[sys.argv[1]](*sys.argv[2:])

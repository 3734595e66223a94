"""What `morrow tune` costs beside one training, and what it gains on later days that it never saw.

python -m benchmarks.tuning --data FOLDER [--trials 20]

The site is Rye, with the default preset. The pretrained model's cache starts empty.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import pandas as pd

from pipelines.common.state import State
from pipelines.history import load_data
from pipelines.results.verdict import loss_verdict
from pipelines.site import load_site
from pipelines.workflows.train import train_site
from pipelines.workflows.tune import tune_site

UNTIL, LATER = "2020-11-01", "2020-12-13"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the real sites")
    parser.add_argument("--trials", type=int, default=20)
    flags = parser.parse_args()
    site = load_site(flags.data / "sites/rye.yaml")
    until, later = site.instant(UNTIL, "until"), site.instant(LATER, "later")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MORROW_CACHE"] = str(Path(folder, "cache"))
        state = State.of(site.path, Path(folder))
        tuning = tune_site(site, state, flags.trials, until)
        tuned_after = time.process_time()
        print(pd.DataFrame(tuning.rows()).to_string(index=False), tuning.sentence(), sep="\n")
        print(f"tune, with its candidate and its records: {tuned_after / 60:.1f} CPU minutes", flush=True)
        untuned = train_site(site, state, until, track=False).model
        print(f"one training, on a full cache: {(time.process_time() - tuned_after) / 60:.1f} CPU minutes")
        view = load_data(site).view(later)
        models = {"Tuned": tuning.training.model, "Untuned": untuned}
        losses = {
            name: pd.DataFrame(model.forecaster.replayed_losses(view[view.index < later])).loc[UNTIL:]
            for name, model in models.items()
        }
    print(f"From {UNTIL} up to {LATER}: {loss_verdict(losses, dict.fromkeys(site.series, 'kW')).text}")


if __name__ == "__main__":
    main()

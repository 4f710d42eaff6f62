"""Make the bank of elastic shots for training: python datasets/make_bank.py FOLDER [COUNT].

Shot n depends on n alone, and shots already in the folder are kept, so a run can be resumed.
"""

import sys
from pathlib import Path

import numpy as np

from fbpick.runtime.progress import progress
from training.synthetic.bank import store
from training.synthetic.elastic import elastic_shot

MIN_TRACES = 16


def main(folder: str, count: str = "283") -> None:
    with progress("Modelling shots", int(count)) as step:
        for number in range(int(count)):
            path = Path(folder) / f"{number:05}.npz"
            if not path.exists():
                line = elastic_shot(np.random.default_rng([number, 7]))
                if len(line.times) >= MIN_TRACES:
                    store(line, path)
            step("")


if __name__ == "__main__":
    main(*sys.argv[1:])

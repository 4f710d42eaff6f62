import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_damaged_files_give_a_result_or_an_error_that_names_them():
    script = Path(__file__).parents[3] / "datasets/fuzz.py"
    done = subprocess.run([sys.executable, script, "25"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr

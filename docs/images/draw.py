"""Make the manual's pictures again, from the demo and the walk-throughs: python docs/images/draw.py"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

HERE = Path(__file__).resolve().parent
SCRIPTS = ["step_test_to_pi", "nonlinear_to_c", "linear_workflow", "why_certified"]
DEMO = ["-c", "from sysid_lr.cli._main import main; main(['demo'])"]
RUNS = [DEMO, *([HERE.parents[1] / "examples" / f"{name}.py"] for name in SCRIPTS)]

with tempfile.TemporaryDirectory() as folder:
    for run in RUNS:
        subprocess.run([sys.executable, *run], cwd=folder, env=os.environ | {"MPLBACKEND": "Agg"}, check=True)
    for picture in Path(folder).glob("*.png"):
        small = Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        small.save(HERE / picture.name, optimize=True)

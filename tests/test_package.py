import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import yieldplan

ROOT = Path(__file__).parents[1]


def test_the_built_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}

    def python(*arguments):
        return subprocess.check_output(
            [sys.executable, *arguments], cwd=tmp_path, env=env, text=True, timeout=180
        )

    assert str(tmp_path) in python("-c", "import inference_service as s; print(s.__file__)")
    shown = python("-m", "yieldplan", "demo")
    assert re.search(r"simulated.*Start [0-9.]+ units.*JEO \(recommended\) +PE", shown, re.DOTALL)
    assert (tmp_path / "site" / "yieldplan" / "report" / "templates" / "plan.html").is_file()
    assert (tmp_path / "site" / "yieldplan" / "web" / "templates" / "page.js").is_file()


def test_the_public_names_are_just_the_documented_ones():
    page = (ROOT / "docs" / "python.md").read_text()
    documented = re.findall(
        r"`(\w+)[`(]", " ".join(re.findall(r"^\| (`[^|]*)\|", page, re.MULTILINE))
    )
    assert {
        name
        for name in documented
        if not hasattr(yieldplan.Client, name) or hasattr(yieldplan, name)
    } == set(yieldplan.__all__)

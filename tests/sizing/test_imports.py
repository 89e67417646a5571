import subprocess
import sys


def test_sizing_imports_none_of_scipys_slow_parts_until_it_needs_them():
    code = "import sys, yieldplan.sizing.in_process; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "scipy.special" in loaded
    slow = ("optimize", "stats", "linalg", "sparse", "integrate")
    assert not loaded & {f"scipy.{name}" for name in slow}

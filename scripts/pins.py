#!/usr/bin/env python3
"""Remakes constraints.txt, and checks that every supported machine installs from wheels alone.

Needs uv on the PATH, and the package index. Pins that still work are kept: to upgrade a package,
delete its lines first.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PINS = ROOT / "constraints.txt"
PYTHONS = ("3.11", "3.12", "3.13", "3.14", "3.15")
# Each with the oldest system that docs/deployment.md names.
PLATFORMS = {
    "x86_64-manylinux_2_28": {},
    "aarch64-manylinux_2_28": {},
    "x86_64-apple-darwin": {"MACOSX_DEPLOYMENT_TARGET": "12.0"},
    "aarch64-apple-darwin": {"MACOSX_DEPLOYMENT_TARGET": "12.0"},
}
# Where no one version has wheels for every machine. Each side is bounded, or uv moves the border.
FORKS = """
contourpy<1.4; python_version < '3.15'
contourpy>=1.4; python_version >= '3.15'
numpy<2.5; python_version < '3.15'
numpy>=2.5; python_version >= '3.15'
scipy<1.18; python_version < '3.15'
scipy>=1.18; python_version >= '3.15'
scipy-stubs<1.18; python_version < '3.15'
scipy-stubs>=1.18; python_version >= '3.15'
cryptography<49; sys_platform == 'darwin' and platform_machine == 'x86_64'
cryptography>=49; sys_platform != 'darwin' or platform_machine != 'x86_64'
"""
HEADER = "# The versions that make installs. `make pins` remakes this file, and checks it.\n"


def resolve(*arguments: str, given: str = "", env: dict[str, str] | None = None) -> str:
    """The project's pins. `given` constrains them."""
    command = ["uv", "pip", "compile", "pyproject.toml", "--python", sys.executable, "--quiet"]
    command += ["--no-header", "--no-annotate", "--constraints", "-", *arguments]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | (env or {}), input=given, capture_output=True, text=True
    )
    if done.returncode:
        raise LookupError(done.stderr.strip())
    return done.stdout


def remake() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (preferred := Path(folder, "pins.txt")).write_text(PINS.read_text())
        everywhere = ["--extra", "dev", "--universal", "--python-version", PYTHONS[0]]
        resolve(*everywhere, "--output-file", str(preferred), given=FORKS)
        PINS.write_text(HEADER + preferred.read_text())


def check_machine(python: str, platform: str) -> None:
    machine, env = ["--python-version", python, "--python-platform", platform], PLATFORMS[platform]
    wheels = [*machine, "--only-binary", ":all:"]
    # `make test` installs all that `make demo` does, at the same pins.
    found = resolve(*wheels, "--extra", "dev", given=PINS.read_text(), env=env)
    pinned = {line.partition(" ;")[0] for line in PINS.read_text().splitlines()}
    if loose := set(found.split()) - pinned:
        raise LookupError(f"Not pinned: {', '.join(sorted(loose))}")
    # `pip install .` takes the newest versions, whether or not they have wheels.
    resolve(*wheels, given=resolve(*machine, env=env), env=env)


def check() -> bool:
    passed = True
    for python, platform in itertools.product(PYTHONS, PLATFORMS):
        try:
            check_machine(python, platform)
            print(f"ok      {python} {platform}")
        except LookupError as error:
            print(f"FAILED  {python} {platform}\n{error}")
            passed = False
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--remake", action="store_true", help="first rewrite constraints.txt")
    if parser.parse_args().remake:
        remake()
    sys.exit(0 if check() else 1)

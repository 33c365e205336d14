"""Run the tests with every dependency at the oldest version that we allow. Any arguments are pytest's."""

import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HOME = ROOT / ".venv" / "floors"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
USERS_EXTRAS = ("pandas", "cluster")
LINTERS = ("import-linter", "mypy", "ruff")  # they need newer libraries than we do


def floors() -> list[str]:
    extras = [each for extra in USERS_EXTRAS for each in PROJECT["optional-dependencies"][extra]]
    pins = []
    for requirement in [*PROJECT["dependencies"], *extras]:
        if not (floor := re.match(r"(.+?)>=([\d.]+)", requirement)):
            sys.exit(f"'{requirement}' has no floor")
        pins.append(f"{floor[1]}=={floor[2]}")
    return pins


def main() -> None:
    venv.create(HOME, with_pip=True)
    python = str(HOME / ("Scripts" if os.name == "nt" else "bin") / "python")
    tools = [each for each in PROJECT["optional-dependencies"]["dev"] if not each.startswith(LINTERS)]
    # Wheels only, since an install must need no C compiler.
    install = ["-m", "pip", "install", "--quiet", "--only-binary", ":all:", "--editable", ".", *floors(), *tools]
    for arguments in (install, ["-m", "pytest", *(sys.argv[1:] or ["-n", "2"])]):
        if status := subprocess.run([python, *arguments], cwd=ROOT).returncode:
            sys.exit(status)


if __name__ == "__main__":
    main()

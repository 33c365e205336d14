"""Build the wheel, install it in a clean environment, and use it from an empty folder: every scenario, and a screen."""

import os
import subprocess
import sys
import venv
import zipfile
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = {"cosim", "cosim_agents", "cosim_plant"}
SCENARIOS = sorted(path.stem for path in (ROOT / "scenarios").glob("*.toml"))
HAS_UV = find_spec("uv") is not None

with TemporaryDirectory() as name:
    folder = Path(name)
    build = [sys.executable, "-m", "build", "--installer", "uv" if HAS_UV else "pip", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        files = archive.namelist()
    assert {file.split("/")[0] for file in files if ".dist-info/" not in file} == PACKAGES
    assert {f"{package}/py.typed" for package in PACKAGES} <= set(files)
    assert {f"cosim/bundled/{each}.toml" for each in SCENARIOS} <= set(files)

    venv.create(folder / "environment", with_pip=not HAS_UV)
    programs = folder / "environment" / ("Scripts" if os.name == "nt" else "bin")
    python = str(programs / "python")
    with_uv = [sys.executable, "-m", "uv", "pip", "install", "--python", python]
    with_pip = [python, "-m", "pip", "install", "--disable-pip-version-check", "--no-compile"]
    subprocess.run([*(with_uv if HAS_UV else with_pip), "--quiet", wheel], check=True)
    (elsewhere := folder / "some folder").mkdir()
    # The first compiles the kernels and starts every process. The rest need do neither.
    commands = [["run", "twin13"], ["screen", "riverbend"]]
    commands += [["run", each, "--transport", "inprocess"] for each in SCENARIOS if each != "twin13"]
    environment = {**os.environ, "COSIM_CACHE": str(folder / "cache")}  # or the checkout's entries could serve
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    for command in commands:
        subprocess.run(
            [programs / "cosim", *command], cwd=elsewhere, env=environment, check=True, stdout=subprocess.DEVNULL
        )
    assert len(list(elsewhere.glob("logs/*/report.html"))) == len(commands)
    print(f"{wheel.name} works")

"""Build the wheel, install it in a clean environment, and run twin13 from an empty folder."""

import os
import subprocess
import sys
import venv
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = {"cosim", "cosim_agents", "cosim_plant"}

with TemporaryDirectory() as name:
    folder = Path(name)
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True, stdout=subprocess.DEVNULL)
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        files = archive.namelist()
    assert {file.split("/")[0] for file in files if ".dist-info/" not in file} == PACKAGES
    assert {f"{package}/py.typed" for package in PACKAGES} <= set(files)
    assert {f"cosim/bundled/{path.name}" for path in (ROOT / "scenarios").glob("*.toml")} <= set(files)

    venv.create(folder / "environment", with_pip=True)
    programs = folder / "environment" / ("Scripts" if os.name == "nt" else "bin")
    subprocess.run(
        [programs / "python", "-m", "pip", "install", "-q", "--disable-pip-version-check", wheel], check=True
    )
    (elsewhere := folder / "some folder").mkdir()
    subprocess.run([programs / "cosim", "run", "twin13"], cwd=elsewhere, check=True)
    assert len(list(elsewhere.glob("logs/*/report.html"))) == 1
    print(f"{wheel.name} works")

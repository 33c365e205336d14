"""The scenarios and feeders that ship with the package: inside a wheel, or beside the package in a checkout."""

from pathlib import Path

from cosim_plant.text_files import locate


def _folder() -> Path:
    package = Path(__file__).parent
    return package / "bundled" if (package / "bundled").is_dir() else package.parent / "scenarios"


def bundled_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_folder().glob("*.toml"))}


def feeder_named(name: str | Path) -> str | Path:
    """A bundled feeder's file, unless the user has a file that the name might mean. Any other name is left as it is."""
    bundled = {path.stem: path for path in (_folder() / "feeders").glob("*.dss")}.get(str(name).lower())
    if bundled is None or any(locate(Path(), f"{name}{suffix}") for suffix in (".dss", ".json")):
        return name
    own = locate(Path(), str(name))
    return name if own and own.is_file() else bundled

"""The studies and data that come with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds them inside the package; a checkout holds them beside it.
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent

DATA_FOLDER = _ROOT / "data"


def bundled_studies() -> dict[str, Path]:
    """Return the file of each bundled study, by name."""
    return {path.stem: path for path in sorted((_ROOT / "models").glob("*.toml"))}

"""Where the files of `etc/` are, in a wheel and in a checkout."""

from pathlib import Path


def etc_path(*parts: str) -> Path:
    """The path of a file that ships in `etc/`."""
    package = Path(__file__).resolve().parent
    packaged = package / "etc"
    return (packaged if packaged.is_dir() else package.parents[1] / "etc").joinpath(*parts)

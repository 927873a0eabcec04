"""Where one SeisComP installation keeps its files, and in which order a module's configuration is read."""

from __future__ import annotations

import getpass
import os
import re
import shutil
import socket
from dataclasses import dataclass
from pathlib import Path

from sonoquake_adapters.seiscomp.cfg import Config
from sonoquake_schemas.errors import InputError


@dataclass(frozen=True, slots=True)
class Installation:
    """`root` is `SEISCOMP_ROOT`; `local` is the user's folder, usually `~/.seiscomp`."""

    root: Path
    local: Path

    @classmethod
    def at(cls, root: Path) -> Installation:
        return cls(root.absolute(), Path(os.environ.get("SEISCOMP_LOCAL_CONFIG") or Path.home() / ".seiscomp"))

    @classmethod
    def find(cls, root: Path | None = None) -> Installation:
        """The installation at `root`, else at `SEISCOMP_ROOT`, else that of the `seiscomp` command on the path."""
        command = shutil.which("seiscomp")
        chosen = root or os.environ.get("SEISCOMP_ROOT") or (command and Path(command).resolve().parents[1])
        if not chosen:
            raise InputError("No SeisComP was found; set SEISCOMP_ROOT or give --root.")
        if not Path(chosen, "etc", "init").is_dir():
            raise InputError(f"{chosen} is not a SeisComP installation: it has no etc/init.")
        return cls.at(Path(chosen))

    def config_files(self, module: str) -> list[Path]:
        """From the weakest to the strongest."""
        folders = (self.root / "etc" / "defaults", self.root / "etc", self.local)
        return [folder / f"{name}.cfg" for folder in folders for name in ("global", module)]

    def config(self, module: str, only: Path | None = None) -> Config:
        """A module's configuration. As with the host's `--config-file`, `only` replaces every other file."""
        config = Config()
        for path in [only] if only else filter(Path.is_file, self.config_files(module)):
            config.read(path)
        return config

    def resolve(self, text: str) -> str:
        """Fills in `@ROOTDIR@`, `@DATADIR@` and the host's other folders, and a leading `~`."""
        folders = {
            "ROOTDIR": self.root,
            "DATADIR": self.root / "share",
            "SYSTEMCONFIGDIR": self.root / "etc",
            "DEFAULTCONFIGDIR": self.root / "etc" / "defaults",
            "KEYDIR": self.root / "etc" / "key",
            "CONFIGDIR": self.local,
            "LOGDIR": self.local / "log",
            "HOMEDIR": Path.home(),
        }
        text = re.sub(r"@([A-Z]+)@", lambda found: str(folders.get(found[1], found[0])), text)
        return os.path.expanduser(text) if text.startswith("~/") else text


def author_of(config: Config, module: str) -> str:
    """The host's `author` with its `@appname@`, `@hostname@` and `@user@` filled in."""

    def fill(found: re.Match[str]) -> str:
        if found[1] == "user":
            return getpass.getuser()
        return {"": "@", "appname": module, "hostname": socket.gethostname()}.get(found[1], found[0])

    return re.sub(r"@(\w*)@", fill, config.text("author") or "@appname@@@@hostname@")

"""Store a small release in the present format. Older formats' fixtures are never made again."""

import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from trueup.store.formats import FORMAT_VERSION


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def main():
    archive = Path(__file__).parent / str(FORMAT_VERSION) / "releases.tar.xz"
    archive.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        for command in ("init", "run"):
            subprocess.run([sys.executable, "-m", "trueup", command, folder], check=True)
        with tarfile.open(archive, "w:xz") as packed:
            packed.add(Path(folder) / "releases", "releases", filter=anonymous)


if __name__ == "__main__":
    main()

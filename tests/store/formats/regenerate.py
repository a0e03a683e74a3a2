"""Store a small release in the present format. A fixture is made only once."""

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
    if archive.exists():
        sys.exit(f"Format {FORMAT_VERSION} has its fixture, which is never made again.")
    archive.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        for command in ("init", "run"):
            subprocess.run([sys.executable, "-m", "trueup", command, folder], check=True)
        with tarfile.open(archive, "w:xz") as packed:
            packed.add(Path(folder) / "releases", "releases", filter=anonymous)


if __name__ == "__main__":
    main()

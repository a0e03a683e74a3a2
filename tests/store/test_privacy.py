import os
import stat

import pytest

from trueup.store.privacy import Readers

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize(
    ("files", "folder", "expected"),
    [
        ([0o644, 0o644], 0o755, 0o644),
        ([0o644, 0o640], 0o755, 0o640),
        ([0o640, 0o600], 0o755, 0o600),
        ([0o644, 0o644], 0o700, 0o600),
    ],
)
def test_an_output_is_readable_only_by_those_who_can_read_every_source(
    tmp_path, files, folder, expected
):
    (tmp_path / "in").mkdir(folder)
    sources = [tmp_path / "in" / str(number) for number in range(len(files))]
    output = tmp_path / "out"
    for path, permissions in zip([*sources, output], [*files, 0o644], strict=True):
        path.touch()
        path.chmod(permissions)
    Readers.of(sources, tmp_path).restrict(output)
    assert mode(output) == expected

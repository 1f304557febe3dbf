"""What was released is still there, and ``help()`` is enough to use it."""

import pytest

from helpers import ROOT
from public_api import describe


@pytest.mark.parametrize("release", sorted(ROOT.glob("tests/released_api/*")), ids=lambda p: p.stem)
def test_every_released_name_argument_and_option_remains(release):
    assert set(release.read_text().splitlines()) - describe() == set()

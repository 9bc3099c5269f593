"""A program written against a release keeps working. Each JSON file is a release's surface."""

import json
from pathlib import Path

import pytest

from tests.surface.describe import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


def serves(now, then):
    """Whether every call that was right then is right now, and means the same."""
    if then is None or now is None:
        return then is None
    positional = [argument for argument in then if not argument.startswith("*")]
    by_name, were = ({argument.lstrip("*") for argument in each} for each in (now, then))
    in_place = now[: len(positional)] == positional
    return in_place and were <= by_name and all("=" in added for added in by_name - were)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_argument_and_flag_is_kept(release):
    now, then = surface(), json.loads(release.read_text())
    assert len(then) > 500
    assert [name for name in then if name not in now] == []
    assert {name: now[name] for name in then if not serves(now[name], then[name])} == {}


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        (["data", "draws=1000", "*exog=None", "*sampler='auto'"], True),
        (["data", "draws=1000", "exog=None"], True),
        (["table", "draws=1000", "*exog=None"], False),
        (["data", "draws=500", "*exog=None"], False),
        (["data", "*draws=1000", "*exog=None"], False),
        (["data", "seed=0", "draws=1000", "*exog=None"], False),
        (["data", "draws=1000"], False),
        (["data", "draws=1000", "*exog=None", "*sampler"], False),
    ],
)
def test_what_counts_as_a_break(now, kept):
    assert serves(now, ["data", "draws=1000", "*exog=None"]) is kept

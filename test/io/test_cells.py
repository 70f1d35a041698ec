import io

import pytest

from mpc_localization.errors import InputError
from mpc_localization.io.cells import bounded_lines
from mpc_localization.io.limits import MAX_LINE_CHARACTERS

ORDINARY = ["1.5,\u22122\n"] * 20_000


@pytest.mark.parametrize("last", ["", "3", "3" * MAX_LINE_CHARACTERS])
def test_lines_come_whole_and_plain_across_blocks(last):
    lines = list(bounded_lines(io.StringIO("".join([*ORDINARY, last])), "file"))
    assert lines == ["1.5,-2\n"] * len(ORDINARY) + [last] * bool(last)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [("3" * MAX_LINE_CHARACTERS + "\n", "longer than"), ("3\0\n", "holds zero")],
    ids=["long", "zeros"],
)
def test_a_bad_line_in_a_later_block_is_named_after_those_before_it(bad, cause):
    lines = []
    with pytest.raises(InputError, match=f"line 20001: {cause}"):
        for line in bounded_lines(io.StringIO("".join([*ORDINARY, bad, *ORDINARY])), "file"):
            lines.append(line)
    assert len(lines) == len(ORDINARY)

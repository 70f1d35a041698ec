import pytest

from mpc_localization.errors import InputError
from mpc_localization.io import yaml_file
from mpc_localization.io.yaml_file import parse_yaml, read_yaml


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e9", 1e9),
        ("-.5E-3", -0.0005),
        ("010", 10),
        ("0x1A", 26),
        ("12:34:56", "12:34:56"),
        ("2024-01-02", "2024-01-02"),
        ("'7'", "7"),
        ("!!str 7", "7"),
        ("False", False),
        ("~", None),
        ("\u22121.5", -1.5),
    ],
)
def test_scalars(text, value):
    found = parse_yaml(f"y: {text}", "file").value
    assert found == {"y": value}
    assert type(found["y"]) is type(value)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(tmp_path, encoding, line_end):
    (tmp_path / "a.yaml").write_bytes(
        "# Büro\nname: Süd\nsize: 2\n".replace("\n", line_end).encode(encoding)
    )
    root = read_yaml(tmp_path / "a.yaml")
    assert root.value == {"name": "Süd", "size": 2}
    assert root.find("size").line == 3


def test_aliases_and_merges_are_expanded():
    root = parse_yaml("a: &base {x: 1, y: 2}\nb: {<<: *base, y: 3}\nc: *base", "file")
    assert root.value == {"a": {"x": 1, "y": 2}, "b": {"x": 1, "y": 3}, "c": {"x": 1, "y": 2}}


def test_find_stops_at_the_last_entry_that_exists():
    root = parse_yaml("a:\n  - 1\n  - b: 2\n    c: 3\n", "file")
    assert [root.find(*keys).line for keys in [("a", 1, "c"), ("a", 1, "d"), ("a", 5)]] == [4, 3, 1]


ALIAS_BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 40)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: the key 'a' is given twice, first on line 1"),
        ("a:\n\tb: 1", "line 2: indented with a tab"),
        ("a: [1, 2\nb: 3\n", "line 2: not valid YAML.*starts on line 1"),
        ("a: !!python/object/apply:print [1]", "line 1: the tag"),
        ("a: &a [*a]", "alias 'a' is not defined"),
        ("a: 1\n---\nb: 2", "line 3: a second YAML document"),
        ("a: \x07", "not valid YAML"),
        pytest.param("[" * 5000, "line 1: .*nest", id="deep"),
        pytest.param(ALIAS_BOMB, "more than 500,000 values", id="aliases"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(text, "file")


def test_a_long_or_binary_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(yaml_file, "MAX_CHARACTERS", 100)
    for data, message in [
        (b"#" * 101, "longer than 100"),
        (b"PK\3\4", "workbook"),
        (bytes(64), "not a text"),
    ]:
        (tmp_path / "a.yaml").write_bytes(data)
        with pytest.raises(InputError, match=message):
            read_yaml(tmp_path / "a.yaml")

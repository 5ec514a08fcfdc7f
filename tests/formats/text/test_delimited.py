import pytest

from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.columns import read_columns


def table_of(tmp_path, text):
    (tmp_path / "table.csv").write_text(text, encoding="utf-8")
    return read_columns(tmp_path / "table.csv", headings=())


@pytest.mark.parametrize(
    "text",
    [
        "node,inflow\nwet,1234.5\ndry,-0.25\n",
        "node;inflow\nwet;1.234,5\ndry;-0,25",
        "node\tinflow\nwet\t1 234,5\ndry\t\u22120,25\n",
        'node, inflow\n"wet", "1,234.50"\n"dry", (0.25)\n',
        "sep=|\nnode|inflow\nwet|$1'234.5\ndry|-25%\n",
        "  node   inflow\n  wet    1.2345E3\n  dry    -.25\n",
        "Inflows of 2024;;\n;;\nnode;inflow;\nwet;1234,5;\n;;\ndry;-0,25;\nSource: a gauge;;\n",
        "# exported\nInflows, by node\n\nnode,inflow\nwet,1234.5\n# a dry year\ndry,-0.25\n",
    ],
)
def test_ways_to_save_one_table(tmp_path, text):
    table = table_of(tmp_path, text)
    assert table.names == ["node", "inflow"] and table.words(0)[0] == ["wet", "dry"]
    assert table.numbers([1]).tolist() == [[1234.5], [-0.25]]
    line = 1 + text[: text.index("wet")].count("\n")
    assert f"line {line}, column 'inflow'" in table.place(0, 1)


@pytest.mark.parametrize(
    ("text", "header", "numbers"),
    [
        ("price\n1,5\n2,25\n", ("price",), [[1.5], [2.25]]),
        ("unit price\n1.5\n2.25\n", ("unit price",), [[1.5], [2.25]]),
        ("a,b\n1,5\n2,25\n", ("a", "b"), [[1, 5], [2, 25]]),
        ("1.5,2\n3,4\n", ("", ""), [[1.5, 2], [3, 4]]),
        ("day,7203\n1,50.5\n2,51\n", ("day", "7203"), [[1, 50.5], [2, 51]]),
        ("a,b\n1,2\n", ("a", "b"), [[1, 2]]),
    ],
)
def test_headers(tmp_path, text, header, numbers):
    table = table_of(tmp_path, text)
    assert (tuple(table.names), table.numbers(range(len(header))).tolist()) == (header, numbers)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1,234;2\n5,678;3\n", "line 2, column 'a': .*decimal mark or a thousands separator"),
        ("a;b\n1,5;2\n2.5;3\n", "line 2.*decimal comma.*decimal point .line 3"),
        ("a,b\n1.5,2\n2,5,3\n3.5,4\n", "line 3: .*row has 3.*needs quotes"),
        ("a,b\n1.5,2\n2.5\n3.5,4\n", "line 3: .*row has 1"),
        ("a,b\n1.5,2\n2.5,inf\n", "line 3, column 'b': 'inf' is not a number"),
        ("1,5\n2,5\n", "one number or two"),
        ("a,b\n", "no rows of numbers"),
    ],
)
def test_what_is_ambiguous_or_broken(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        table_of(tmp_path, text).numbers([0, 1])

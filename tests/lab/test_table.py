import json
import re

import pytest

from seqaccess import InputError
from seqaccess.lab.table.reader import MAX_BYTES, read_table

NAMES, ROWS = ["café", "b"], [(0.25, 1250.5, 0.125), (1, 2, 3)]
CLEAN = "name,p,c,d\ncafé,0.25,1250.5,0.125\nb,1,2,3\n"
RECORDS = [
    dict(zip(("name", *"pcd"), (n, *r), strict=True)) for n, r in zip(NAMES, ROWS, strict=True)
]
BY_NAME = {name: dict(zip("pcd", row, strict=True)) for name, row in zip(NAMES, ROWS, strict=True)}


@pytest.fixture
def read(tmp_path):
    def read(content):
        if not isinstance(content, str | bytes):
            content = json.dumps(content)
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "table")

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "   "),
        "sep=;\nname;p;c;d\ncafé;0,25;1.250,5;0,125\nb;1;2;3",
        "name;p;c;d\ncafé;25\u00a0%;1\u202f250,50 €;1,25E-01\nb;100%;2;3",
        'Mirrors, March\n\n"Name" , P ,C,D,,\n,,,\ncafé,.25,"$1,250.50",125ms,,\n\nb,1,2,3 s\n',
        "Latency (ms),notes,Resource,Cost,p (%)\n125,,café,1250.5,25\n3s,slow,b,2,100",
        "name,p,c,delay_ms\n# ours\ncafé,0.25,1250.5,125\nname,p,c,delay_ms\nb,1,2,3000",
        "name,p,c,d\n,%,-,(ms)\ncafé,25,1250.5,125\nb,100,2,3000",
        f"```csv\n{CLEAN}```",
        RECORDS,
        [RECORDS[0], {"Name": "b", "P": "1", "cost": 2, "delay": "3s", "tags": [1]}],
        "\n".join(map(json.dumps, RECORDS)),
        {"title": "ours", "resources": RECORDS},
        BY_NAME,
        {"resources": BY_NAME},
        [list(record.values()) for record in RECORDS],
        {"columns": list(RECORDS[0]), "data": [list(record.values()) for record in RECORDS]},
        {key: [record[key] for record in RECORDS] for key in RECORDS[0]},
        {key: {str(i): record[key] for i, record in enumerate(RECORDS)} for key in RECORDS[0]},
    ],
)
def test_every_way_of_saving_reads_alike(read, content):
    table = read(content)
    assert (table.names, table.rows) == (NAMES, ROWS)


@pytest.mark.parametrize(
    ("content", "cost"),
    [
        ("p;c;d\n0,5;1,234;1", 1.234),
        ("p;c;d\n0,5;1.234;1", 1234),
        ('p,c,d\n0.5,"1,234",1', 1234),
        ("p,c,d\n1,1.234,1", 1.234),
    ],
)
def test_the_rest_of_the_table_settles_a_thousands_mark(read, content, cost):
    assert read(content).rows[0][1] == cost


def test_names_are_optional_and_kept_as_written(read):
    assert read("p,c,d\n1,2,3\n1,2,3").names == ["2", "3"]
    assert read("name,p,c,d\n007,1,2,3\n#1,.5,2,3\nNA,1,2,3").names == ["007", "#1", "NA"]
    assert read("name,p,c,d").rows == read([]).rows == []


def test_a_groups_chance_may_be_given_once(read):
    table = read("name,p,c,d,group,Group Up\na,1,0,1,x,\nb,1,0,1,x,90%\nc,1,0,1,,")
    assert (table.groups, table.group_up) == (["x", "x", None], {"x": 0.9})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("a,0.5,1,2", "no header found"),
        ("Title\nname,p,d\na,1,2", "row 2: the header has no column c"),
        ("name,p,c,cost,d\na,1,2,3,4", "columns 'c' and 'cost' mean the same"),
        (CLEAN + "\nx,high,1,1", "row 5, column p: 'high' is not a number"),
        (CLEAN + "x,NaN,1,1", "row 4, column p: 'NaN' is not a number"),
        (CLEAN + "x,0.5.1,1,1", "row 4, column p: '0.5.1' is not a number"),
        (CLEAN + "x,90,1,1", "row 4, column p: 90 is not a probability from 0 to 1; is it 90%?"),
        (CLEAN + "x,1,\u22121,1", "row 4, column c: the value must be a finite number, 0 or more"),
        (CLEAN + "x,1,1e999,1", "row 4, column c: the value must be a finite number"),
        (CLEAN + "x,1,5k,1", "row 4, column c: the unit 'k' has no meaning here"),
        (CLEAN + "x,1,1,2 weeks", "row 4, column d: 'weeks' is not a unit of time"),
        (CLEAN + "x,1,1", "row 4, column d: is empty"),
        (CLEAN + "#3,,1,1", "row 4, column p: is empty"),
        (CLEAN + ",1,1,1", "row 4, column name: is empty"),
        (CLEAN + "b,1,1,1", "row 4, column name: 'b' is already the name of row 3"),
        (CLEAN + "x,0,5,1,1", "row 4, column 5: more cells than the header has"),
        ('p,c,d,note\n1,1,1,"oops\n1,1,1,', "row 2: a quote is left open"),
        ("p;c;d\n1;1,234;1", "row 2, column c: '1,234' is ambiguous; write 1234 or 1.2340"),
        (CLEAN.encode("cp1252"), "line 2: byte 0xe9"),
        ("p,c,d,group\n1,1,1,x", "row 2, column group_up: no row gives it for group 'x'"),
        ("p,c,d,group_up\n1,1,1,0.5", "row 2, column group: is empty"),
        ("p,c,d,group,group_up\n1,1,1,x,.5\n1,1,1,x,.6", "row 3, column group_up: an earlier row"),
        ('[{"p": 1,\n "c": }]', "line 2, column 7: Expecting value"),
        ('[{"p": 1, "p": 0, "c": 1, "d": 1}]', "the key 'p' appears twice"),
        ("[" * 100_000, "maximum recursion depth"),
        ([{"p": 1, "c": 1}], "row 1, column d: is empty"),
        ([*RECORDS, {"name": "x", "p": True, "c": 1, "d": 1}], "row 3, column p: the value must"),
        ([*RECORDS, 5], "row 3: expected an object"),
        ({"timeout": 1}, "expected a list of rows"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_errors_name_the_place_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=re.escape(f"table: {message}")):
        read(content)


def test_a_file_past_the_limit_is_refused(read):
    with pytest.raises(InputError, match="larger than the limit"):
        read(b" " * (MAX_BYTES + 1))

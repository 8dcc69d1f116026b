import pytest

from seqaccess import InputError
from seqaccess.config.toml import MAX_BYTES, read_toml

TEXT = '# café\nname = "é"\n\n[table]\nsize = 3\n'


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode() + b"\x1a",
        TEXT.replace("\n", "\r").encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, data):
    (tmp_path / "a.toml").write_bytes(data)
    assert read_toml(tmp_path / "a.toml") == {"name": "é", "table": {"size": 3}}


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("timeout = 200ms", "put a duration in quotes"),
        ("token = hunter2", "put text in quotes"),
        ("token = “hunter2”", "straight quotes"),
        ('token\u00a0= "hunter2"', "invisible character"),
        ('log = "C:\\Users\\hunter2"', "single quotes"),
        ("coalesce = True", "write true or false"),
        ("cost = 0,5", "decimal point"),
        ("cost = .5", "digit before"),
        ("token: hunter2", "key = value"),
        ("; hunter2", "starts with #"),
        ("first = 2", "set twice"),
    ],
)
def test_a_syntax_error_gives_the_line_and_the_cure_but_not_the_text(tmp_path, line, advice):
    (tmp_path / "a.toml").write_text(f"first = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=rf"a\.toml: line 2, column \d+: .*{advice}") as caught:
        read_toml(tmp_path / "a.toml")
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        pytest.param(TEXT.encode("cp1252"), "line 1.*save the file as UTF-8", id="code page"),
        pytest.param(b"a = " + b"[" * 5000 + b"]" * 5000, "nested", id="deep"),
        pytest.param(b"#" * (MAX_BYTES + 1), "larger than the limit", id="large"),
        pytest.param(b'a = """never closed\n', "line 2: unterminated", id="cut short"),
    ],
)
def test_what_cannot_be_read_is_refused(tmp_path, data, cause):
    (tmp_path / "a.toml").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_toml(tmp_path / "a.toml")

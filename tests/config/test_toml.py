import random
import tomllib

import pytest

from seqaccess import InputError
from seqaccess.config.toml import MAX_BYTES, MAX_DEPTH, read_toml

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


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[" + "a." * 1000 + "a]", "line 2: a dotted key has more than 50 parts"),
        ("[[" + "a." * 1000 + "a]]", "line 2: a dotted key"),
        ("a" + ".a" * 30_000 + " = 1", "line 2: a dotted key"),
        ("a" + ' . "#\\""\t.\'"\'' * 30_000 + " = 1", "line 2: a dotted key"),
        ('b = """\n""""\nc = {a' + ".a" * 30_000 + " = 1}", "line 4: a dotted key"),
        ("a = " + "{a = " * 60 + "1" + "}" * 60, "line 2: tables or arrays are nested more than"),
        ("a = " + '["]", # ]\n' * 5000, "line 52: tables or arrays"),
        ("a = " + ("{a" + ".a" * 40 + " = ") * 40 + "1" + "}" * 40, "nested more than 50 deep"),
        ("".join(f"k{n}" + ".a" * 40 + " = 1\n" for n in range(3000)), "line 2502: .* dots in all"),
        ("".join(f"[k{n}" + ".a" * 40 + "]\n" for n in range(3000)), "line 2502: .* dots in all"),
    ],
    ids=range(10),
)
def test_deep_keys_and_nesting_are_refused_with_their_line(tmp_path, text, cause):
    (tmp_path / "a.toml").write_text(f"first = 1\n{text}\n")
    with pytest.raises(InputError, match=rf"a\.toml: .*{cause}"):
        read_toml(tmp_path / "a.toml")


def test_what_is_just_within_the_limits_is_read(tmp_path):
    nested = "[" * MAX_DEPTH + "]" * MAX_DEPTH
    text = f"a{'.a' * (MAX_DEPTH - 1)} = 1\nb = {nested}\nc = [{'0.5, ' * 100_001}]"
    (tmp_path / "a.toml").write_text(text)
    assert read_toml(tmp_path / "a.toml") == tomllib.loads(text)


def test_text_and_comments_neither_count_nor_hide_a_key(tmp_path):
    rng, valid = random.Random(0), 0
    pieces = ['"', "'", '""', "''", "\\", "\\\\", '\\"', "#", "\n", " ", "[" * 60, "a." * 60]
    for _ in range(1000):
        quote = rng.choice(['"', "'", '"""', "'''"])
        inside, comment = ("".join(rng.choices(pieces, k=rng.randrange(5))) for _ in range(2))
        text = f"a = {quote}{inside}{quote} #{comment}\n"
        try:
            expected = tomllib.loads(text)
        except ValueError:
            continue
        valid += 1
        (path := tmp_path / f"{valid}.toml").write_text(text)
        assert read_toml(path) == expected
        (path := tmp_path / f"{valid}-deep.toml").write_text(f"{text}b{'.b' * 60} = 1")
        with pytest.raises(InputError, match=f"line {len(text.splitlines()) + 1}: a dotted key"):
            read_toml(path)
    assert valid > 250

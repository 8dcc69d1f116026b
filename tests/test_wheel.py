import configparser
import zipfile

from hatchling.builders.wheel import WheelBuilder


def test_the_wheel_holds_both_source_roots_and_nothing_else(tmp_path, pytestconfig):
    root = pytestconfig.rootpath
    (path,) = WheelBuilder(str(root)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(path) as wheel:
        names = set(wheel.namelist())
        (listing,) = (name for name in names if name.endswith(".dist-info/entry_points.txt"))
        entry_points = configparser.ConfigParser()
        entry_points.read_string(wheel.read(listing).decode())

    sources = {
        file.relative_to(root / folder).as_posix()
        for folder in ("agent", "plugins")
        for file in (root / folder).rglob("*")
        if file.is_file() and "__pycache__" not in file.parts and not file.name.startswith(".")
    }
    assert {name for name in names if ".dist-info/" not in name} == sources
    assert {name.split("/")[0] for name in sources} == {"seqaccess", "seqaccess_plugins"}
    assert "seqaccess/py.typed" in names
    assert any(name.endswith("/LICENSE") for name in names)
    assert list(entry_points["console_scripts"]) == ["seqaccess"]
    for module in entry_points["seqaccess"].values():
        stem = module.replace(".", "/")
        assert {f"{stem}.py", f"{stem}/__init__.py"} & names, module

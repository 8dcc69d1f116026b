"""Letting `module:attribute` in a config name a Python file that lies beside it."""

from __future__ import annotations

import hashlib
import importlib
import importlib.util
import sys
from pathlib import Path

from seqaccess.model.errors import InputError, PluginError, suggest


def locate(reference: str, folder: Path) -> str:
    """`module` or `module:attribute`, spelt so that an import finds it. `folder` is tried first."""
    module_name, colon, attribute = reference.partition(":")
    top, dot, rest = module_name.removesuffix(".py").partition(".")
    try:
        importable = _importable_name(top, folder) + dot + rest
        found = importlib.import_module(importable)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == top:
            raise InputError(f"no module {top!r} is installed or lies beside the config") from None
        cause = f"{type(error).__name__}: {error}"
        raise PluginError(f"plugin {reference} could not be loaded: {cause}") from error
    for name in attribute.split(".") if attribute else ():
        if not hasattr(found, name):
            public = [known for known in dir(found) if not known.startswith("_")]
            raise InputError(f"{module_name} has no {name!r}; {suggest(name, public)}")
        found = getattr(found, name)
    return importable + colon + attribute


def _importable_name(name: str, folder: Path) -> str:
    files = (folder / name / "__init__.py", folder / f"{name}.py")
    file = next(filter(Path.is_file, files), None)
    if file is None and not (folder / name).is_dir():
        return name
    # It goes last, so it shadows nothing, and it stays, so the module can import its neighbours.
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
    if file is None or _origin(name) == file.resolve():
        return name
    # The name is taken, by an installed module or by the file beside another config.
    alias = f"{name}_{hashlib.sha256(bytes(file)).hexdigest()[:8]}"
    if alias not in sys.modules:
        spec = importlib.util.spec_from_file_location(alias, file)
        assert spec and spec.loader
        sys.modules[alias] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[alias])
        except BaseException:
            del sys.modules[alias]
            raise
    return alias


def _origin(name: str) -> Path | None:
    """The file that `import name` would give."""
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        origin = getattr(importlib.util.find_spec(name), "origin", None)
    return Path(origin).resolve() if origin else None

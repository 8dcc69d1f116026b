"""Small package repositories in a folder, as pip, apt and npm expect to find them on a mirror."""

import base64
import hashlib
import io
import json
import subprocess
import tarfile
import tempfile
import zipfile
from email.utils import formatdate
from pathlib import Path

from tests.interop.servers import find_program

WHEEL = "packages/sample-1.0+local-py3-none-any.whl"
TARBALL = "tarballs/sample-1.0.0.tgz"


def put(root, path, data):
    (file := Path(root, path)).parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(data if isinstance(data, bytes) else data.encode())
    return file


def python_index(root, content):
    """The index links to the wheel from the root, and gives its hash."""
    info = "sample-1.0+local.dist-info"
    with zipfile.ZipFile(wheel := put(root, WHEEL, b""), "w") as archive:
        archive.writestr("sample/content", content)
        archive.writestr(
            f"{info}/METADATA", "Metadata-Version: 2.1\nName: sample\nVersion: 1.0+local\n"
        )
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        archive.writestr(f"{info}/RECORD", "")
    link = f"/{WHEEL.replace('+', '%2B')}#sha256={hashlib.sha256(wheel.read_bytes()).hexdigest()}"
    put(root, "simple/sample/index.html", f'<!doctype html><a href="{link}">{wheel.name}</a>')


def npm_registry(root, content, registry):
    """The package is scoped, so npm asks for it with a %2f."""
    package = {"name": "@scope/sample", "version": "1.0.0"}
    with tarfile.open(tarball := put(root, TARBALL, b""), "w:gz", compresslevel=1) as archive:
        for name, data in (("package.json", json.dumps(package).encode()), ("content", content)):
            (entry := tarfile.TarInfo(f"package/{name}")).size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    digest = base64.b64encode(hashlib.sha512(tarball.read_bytes()).digest()).decode()
    release = package | {
        "dist": {"tarball": f"{registry}/{TARBALL}", "integrity": f"sha512-{digest}"}
    }
    listing = {"dist-tags": {"latest": "1.0.0"}, "versions": {"1.0.0": release}}
    put(root, "@scope/sample", json.dumps({"name": package["name"], **listing}))


def apt_repository(root, content, version="1.0"):
    """Unsigned. Release holds the hash of Packages, which holds that of the package."""
    control = f"Package: sample\nVersion: {version}\nArchitecture: all\nDescription: a sample\n"
    deb = put(root, f"pool/sample_{version}_all.deb", b"")
    with tempfile.TemporaryDirectory() as tree:
        put(tree, "DEBIAN/control", f"{control}Maintainer: nobody\n").parent.chmod(0o755)
        put(tree, "content", content)
        build = [find_program("dpkg-deb", "apt-get install dpkg"), "-Znone", "-b", tree, deb]
        subprocess.run(build, check=True, capture_output=True)
    data = deb.read_bytes()
    packages = (
        f"{control}Filename: pool/{deb.name}\nSize: {len(data)}\n"
        f"SHA256: {hashlib.sha256(data).hexdigest()}\n"
    ).encode()
    put(root, "Packages", packages)
    listed = f" {hashlib.sha256(packages).hexdigest()} {len(packages)} Packages\n"
    put(root, "Release", f"Date: {formatdate(1.7e9, usegmt=True)}\nSHA256:\n{listed}")
    return deb

#!/usr/bin/env python3
"""Packs a program into an image archive, as `docker save` would write it, with no container engine and no registry.

The image holds the program, the shared libraries that it links and this machine's certificate authorities.
"""

import argparse
import hashlib
import io
import json
import platform
import re
import shlex
import subprocess
import tarfile
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

ARCHITECTURES = {"x86_64": "amd64", "aarch64": "arm64"}
AUTHORITIES = Path("/etc/ssl/certs/ca-certificates.crt")
SEARCH_PATH = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


@dataclass
class Recipe:
    destination: str = ""
    user: str = "65532:65532"
    entrypoint: list[str] = field(default_factory=list)
    command: list[str] = field(default_factory=list)
    environment: list[str] = field(default_factory=lambda: [SEARCH_PATH])


def read_recipe(dockerfile: Path) -> Recipe:
    """The last stage. Its base image and RUN steps need a registry and an engine, and are left out."""
    last_stage = re.split(r"(?m)^FROM .*$", dockerfile.read_text())[-1]
    recipe = Recipe(user="")
    for line in last_stage.replace("\\\n", " ").splitlines():
        instruction, _, rest = line.strip().partition(" ")
        if instruction == "COPY" and not recipe.destination:
            recipe.destination = rest.split()[-1]
        elif instruction == "ENV":
            recipe.environment += shlex.split(rest)
        elif instruction == "USER":
            recipe.user = rest
        elif instruction == "ENTRYPOINT":
            recipe.entrypoint = json.loads(rest)
        elif instruction == "CMD":
            recipe.command = json.loads(rest)
        elif instruction not in ("", "RUN") and not instruction.startswith("#"):
            raise SystemExit(f"{dockerfile}: cannot follow `{line}` without Docker")
    return recipe


def libraries(program: Path) -> list[str]:
    # ldd fails on a static program, and then lists nothing.
    listing = subprocess.run(["ldd", program], capture_output=True, text=True, check=False).stdout
    if "not found" in listing:
        raise SystemExit(f"{program} lacks a library:\n{listing}")
    return re.findall(r"(/\S+) \(0x", listing)


def pack(files: dict[str, bytes]) -> bytes:
    """Has no times and no owners, so the same files give the same bytes."""
    paths = {PurePosixPath(name.lstrip("/")): content for name, content in files.items()}
    folders = {folder for path in paths for folder in path.parents if folder.name}
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for path in sorted(folders | paths.keys()):
            content = paths.get(path, b"")
            entry = tarfile.TarInfo(str(path))
            entry.type = tarfile.DIRTYPE if path in folders else tarfile.REGTYPE
            entry.mode = 0o755
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


def image(program: Path, recipe: Recipe, tag: str) -> bytes:
    files = {recipe.destination: program.read_bytes()}
    files |= {library: Path(library).read_bytes() for library in libraries(program)}
    if AUTHORITIES.exists():
        files[str(AUTHORITIES)] = AUTHORITIES.read_bytes()
    layer = pack(files)
    config = {
        "architecture": ARCHITECTURES.get(platform.machine(), platform.machine()),
        "os": "linux",
        "config": {
            "User": recipe.user,
            "Env": recipe.environment,
            "Entrypoint": recipe.entrypoint,
            "Cmd": recipe.command,
        },
        "rootfs": {"type": "layers", "diff_ids": [f"sha256:{hashlib.sha256(layer).hexdigest()}"]},
    }
    manifest = [{"Config": "config.json", "RepoTags": [tag], "Layers": ["layer.tar"]}]
    return pack(
        {"manifest.json": json.dumps(manifest).encode(), "config.json": json.dumps(config).encode(), "layer.tar": layer}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path)
    parser.add_argument("--tag", required=True, help="such as foresail:0.1.0")
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--dockerfile", type=Path, help="gives the program's path, user, environment and command")
    arguments = parser.parse_args()

    if not arguments.program.is_file():
        parser.error(f"{arguments.program} is not a file")
    if arguments.dockerfile:
        recipe = read_recipe(arguments.dockerfile)
    else:
        path = f"/{arguments.program.name}"
        recipe = Recipe(destination=path, entrypoint=[path])
    arguments.output.write_bytes(image(arguments.program, recipe, arguments.tag))


if __name__ == "__main__":
    main()

"""Writes NOTICES.txt from the licences of the crates that are built in. --check only compares."""

import json
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TARGETS = ["x86_64-unknown-linux-gnu", "aarch64-apple-darwin", "x86_64-pc-windows-msvc"]
OPENING = """\
frbary-nn is under the MIT licence, in LICENSE. These notices are for the software built into it.

This software is based in part on the work of the Independent JPEG Group.

The source of every crate named here is at https://crates.io/crates/NAME.
"""
STEMS = ("licen", "copying", "copyright", "notice", "patents", "readme.ijg")


def cargo(*words: str) -> str:
    command = ["cargo", *words, "--locked"]
    return subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def built_in(targets: list[str]) -> set[tuple[str, str]]:
    """Each crate's name and version."""
    flags = ["--workspace", "--edges=normal,no-proc-macro", "--prefix=none", "--format={p}"]
    lines = cargo("tree", *flags, *(f"--target={target}" for target in targets)).splitlines()
    crates = {(words[0], words[1][1:]) for line in lines if (words := line.split())}
    return {crate for crate in crates if not crate[0].startswith("frbary-")}


def licence_texts(folder: Path, licence: str) -> list[str]:
    """A crate's notices and its C code's. Where MIT is on offer, Apache's is left out."""
    files = sorted([*folder.glob("*"), *folder.glob("vendor/*")])
    files = [file for file in files if file.is_file() and file.name.lower().startswith(STEMS)]
    if "AND" not in licence and any("mit" in file.name.lower() for file in files):
        files = [file for file in files if "apache" not in file.name.lower()]
    return [file.read_text(errors="replace").strip() for file in files]


def notices() -> str:
    crates = built_in(TARGETS)
    users: dict[str, tuple[str, list[str]]] = {}
    for package in json.loads(cargo("metadata", "--format-version=1"))["packages"]:
        if (package["name"], package["version"]) not in crates:
            continue
        licence = package["license"] or ""
        texts = licence_texts(Path(package["manifest_path"]).parent, licence)
        authors = ", ".join(author.split(" <")[0] for author in package["authors"])
        for text in texts or [f"Under {licence}, by {authors or 'its authors'}."]:
            users.setdefault(" ".join(text.split()), (text, []))[1].append(package["name"])
    sections = [
        f"{'=' * 80}\nUsed by: {', '.join(sorted(set(names)))}\n\n{text}\n"
        for text, names in users.values()
    ]
    return "\n".join([OPENING, *sections])


def main() -> None:
    path = ROOT / "NOTICES.txt"
    if "--check" not in sys.argv:
        path.write_text(notices())
        return
    lines = [line for line in path.read_text().splitlines() if line.startswith("Used by: ")]
    named = {name for line in lines for name in line.removeprefix("Used by: ").split(", ")}
    if missing := sorted({name for name, _ in built_in([])} - named):
        sys.exit(f"NOTICES.txt lacks {', '.join(missing)}; run python3 .ci/notices.py")


if __name__ == "__main__":
    main()

"""Which files make up a problem, and what each of them is."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.decoding import PathLike, read_start, read_text

SOF, CORE, TIME, STOCH = "StochOptFormat", "SMPS core", "SMPS time", "SMPS stoch"
MODEL, LATTICE, LISTING = "MSPFormat problem", "MSPFormat lattice", "SMPS listing"

_FORMATS = ((SOF,), (CORE, TIME, STOCH), (MODEL, LATTICE))
_ENDINGS = {
    SOF: (".sof.json", ".sof"),
    CORE: (".cor", ".core", ".mps"),
    TIME: (".tim", ".time"),
    STOCH: (".sto", ".stoch", ".stoc", ".sts"),
    MODEL: (".problem.json",),
    LATTICE: (".lattice.json",),
    LISTING: (".smps",),
}
_FIRST_SECTIONS = {
    CORE: ("ROWS", "OBJSENSE", "OBJNAME"),
    TIME: ("TIME", "PERIODS"),
    STOCH: ("STOCH", "INDEP", "BLOCKS", "SCENARIOS"),
}
_MOST_INSPECTED = 200  # files of a folder that are opened to see what they are


class Finder:
    """Finds the files of one problem. `documents` keeps the JSON that had to be parsed on the way."""

    def __init__(self) -> None:
        self.documents: dict[Path, Any] = {}

    def find(self, paths: Sequence[PathLike]) -> dict[str, Path]:
        """Each file of the problem, by its role."""
        if not paths:
            raise InputError("no problem file was given")
        if any(not os.fspath(path) for path in paths):
            raise InputError("a problem's path is empty")
        given = list(dict.fromkeys(Path(path) for path in paths))
        if len(given) == 1 and os.path.isdir(given[0]):
            return self._in_folder(given[0])
        if len(given) == 1 and _split_ending(given[0])[1] == LISTING:
            given = _listed_in(given[0])
        files: dict[str, Path] = {}
        for path in given:
            role = self._role(path)
            if files.setdefault(role, path) != path:
                raise InputError(f"{files[role]} and {path} are both {role} files; give one problem at a time")
        formats = [roles for roles in _FORMATS if files.keys() & roles]
        if len(formats) > 1:
            listed = ", ".join(f"{path} ({role})" for role, path in files.items())
            raise InputError(f"these files are not of one problem: {listed}")
        return files | {role: self._sibling(role, files) for role in formats[0] if role not in files}

    def _role(self, path: Path) -> str:
        start = read_start(path)
        role = _split_ending(path)[1]
        if role is None or role == LISTING:
            role = self._role_by_content(path, start)
        if role is None:
            cause = "not a StochOptFormat, SMPS or MSPFormat file" if start.strip() else "the file is empty"
            raise InputError(f"{path}: {cause}")
        return role

    def _role_by_content(self, path: Path, start: str) -> str | None:
        if start.lstrip().startswith("{") or path.name.lower().removesuffix(".gz").endswith(".json"):
            from cusmuda_store.formats.text.json_document import load_json

            if path not in self.documents:
                self.documents[path] = load_json(path)
            return _role_of_json(self.documents[path])
        words = [line.split()[0].upper() for line in start.split("\n") if line.strip() and not line.startswith("*")]
        return next((role for word in words[:2] for role, names in _FIRST_SECTIONS.items() if word in names), None)

    def _candidates(self, folder: Path, roles: Sequence[str]) -> dict[str, list[Path]]:
        """A folder's files by role. Those with a telling ending come first; the others are opened only if need be."""
        try:
            paths = sorted(path for path in folder.iterdir() if not path.name.startswith(".") and os.path.isfile(path))
        except OSError as error:
            raise InputError(f"{folder}: cannot be listed ({error.strerror})") from None
        by_ending = {path: _split_ending(path)[1] for path in paths}
        found = {role: [path for path in paths if by_ending[path] == role] for role in roles}
        if any(all(found.get(role) for role in needed) for needed in _FORMATS):
            return found
        missing = {role for role in roles if not found[role]}
        for path in [path for path in paths if by_ending[path] is None][:_MOST_INSPECTED]:
            try:
                role = self._role_by_content(path, read_start(path))
            except InputError:
                continue
            if role in missing:
                found[role].append(path)
        return found

    def _in_folder(self, folder: Path) -> dict[str, Path]:
        found = self._candidates(folder, [role for roles in _FORMATS for role in roles])
        formats = [roles for roles in _FORMATS if all(found[role] for role in roles)]
        if not formats:
            for roles in _FORMATS:
                present = [path for role in roles for path in found[role]]
                if present:
                    role = next(role for role in roles if not found[role])
                    raise InputError(f"{folder}: holds {_names(present)}, but no {role} file ({_ENDINGS[role][0]})")
            raise InputError(f"{folder}: holds no StochOptFormat, SMPS or MSPFormat problem")
        paths = [path for roles in formats for role in roles for path in found[role]]
        if len(paths) > len(formats[0]):
            raise InputError(f"{folder}: holds more than one problem ({_names(paths)}); name the files of one")
        return {role: found[role][0] for role in formats[0]}

    def _sibling(self, role: str, files: dict[str, Path]) -> Path:
        """The file with the same stem; else the longest stem that begins a given one; else the only one there is."""
        roles = next(roles for roles in _FORMATS if role in roles)
        given = [files[other] for other in reversed(roles) if other in files]
        found = self._candidates(given[0].parent, roles)
        stems = [_stem(path) for path in given]
        # A stoch file or a lattice that is named after another model belongs to that model.
        taken = {_stem(path) for path in found[roles[0]]} if role == roles[-1] and roles[0] in files else set()
        free = [path for path in found[role] if _stem(path) not in taken]
        prefixes = [path for path in free if re.match(re.escape(_stem(path)) + r"[\W_]", stems[0])]
        longest = max((len(_stem(path)) for path in prefixes), default=0)
        choices = (
            *([path for path in found[role] if _stem(path) == stem] for stem in stems),
            [path for path in prefixes if len(_stem(path)) == longest],
            free,
        )
        best = next((paths for paths in choices if paths), [])
        if not best:
            raise InputError(f"{given[0]}: no {role} file ({_ENDINGS[role][0]}) of its own lies beside it; name one")
        if len(best) > 1:
            raise InputError(f"{given[0]}: several {role} files lie beside it ({_names(best)}); name the one to use")
        return best[0]


def _split_ending(path: Path) -> tuple[str, str | None]:
    name = path.name.lower().removesuffix(".gz")
    for role, endings in _ENDINGS.items():
        for ending in endings:
            if name.endswith(ending):
                return name.removesuffix(ending), role
    return name.rpartition(".")[0] or name, None


def _stem(path: Path) -> str:
    return _split_ending(path)[0]


def _listed_in(path: Path) -> list[Path]:
    """The files that a .smps file names, one a line."""
    names = [line.strip() for line in read_text(path).split("\n") if line.strip() and not line.startswith("*")]
    if len(names) != 3:
        raise InputError(f"{path}: a .smps file must name the core, time and stoch files, one a line")
    return [path.parent / name for name in names]


def _role_of_json(document: Any) -> str | None:
    if not isinstance(document, dict) or not document:
        return None
    if document.keys() & {"root", "nodes", "subproblems"}:
        return SOF
    if "variables" in document and "objective" not in document:
        return MODEL
    return LATTICE if any(isinstance(node, dict) and "stage" in node for node in document.values()) else None


def _names(paths: Sequence[Path]) -> str:
    return ", ".join(path.name for path in paths[:6]) + (f" and {len(paths) - 6} more" if len(paths) > 6 else "")

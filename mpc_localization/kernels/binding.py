"""Writes the Python module around a C file's kernels, from their prototypes.

``setup.py`` runs this file by its path, so it imports nothing from the package.
"""

import functools
import re
import zlib
from pathlib import Path
from typing import NamedTuple

HEADERS = Path(__file__).resolve().parent
_KERNEL = re.compile(r"^KERNEL\s+(\w+)\s+(\w+)\s*\((.*?)\)\s*\{", re.M | re.S)
_STRUCT = re.compile(r"typedef struct\s*\{([^}]*)\}\s*(\w+);")
_PARAMETER = re.compile(r"((?:\w+\s+)*?)(\w+)\s+(\w+)\s*((?:\[.*\])?)", re.S)
_ORIGIN = re.compile(r"(FROM|RENAMED)\(([\w.]+)\)")
_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.S)


class _Parameter(NamedTuple):
    qualifiers: list[str]
    type: str
    name: str
    shape: list[str]
    origin: list[str]  # Python's argument, and the attributes that lead from it to the value

    @property
    def is_passed(self) -> bool:
        return self.type != "extent" and not {"OUT", "SCRATCH"} & set(self.qualifiers)


def extension_name(module: str) -> str:
    package, _, name = module.rpartition(".")
    return f"{package}._{name}"


def headers(source: Path) -> list[Path]:
    """The project's headers that ``source`` includes, directly or through others."""
    found: list[Path] = []

    def visit(file: Path) -> None:
        for header in _included(file):
            if header not in found:
                visit(header)
                found.append(header)

    visit(source)
    return found


def digest(source: Path) -> int:
    """Tells an extension that was built from other sources than today's."""
    return zlib.crc32(b"".join(map(_contents, [*headers(source), source])))


@functools.cache
def _contents(file: Path) -> bytes:
    return file.read_bytes()


@functools.cache
def _included(file: Path) -> list[Path]:
    names = [name.decode() for name in re.findall(rb'#include "(.+)"', _contents(file))]
    return [beside if (beside := file.parent / name).exists() else HEADERS / name for name in names]


def module_source(source: Path, module: str) -> str:
    code = _COMMENT.sub("", "".join(path.read_text() for path in [*headers(source), source]))
    structs = {name: fields for fields, name in _STRUCT.findall(code)}
    kernels = _KERNEL.findall(code)
    return "\n".join(
        [
            '#include "binding.h"',
            f'#include "{source.resolve()}"',
            *(
                _wrapper(returned, name, prototype, structs)
                for returned, name, prototype in kernels
            ),
            "static PyMethodDef methods[] = {",
            *(f"  METHOD({name})," for _, name, _ in kernels),
            "  {NULL}};",
            f"MODULE({extension_name(module).rpartition('.')[2]}, {digest(source)}UL)\n",
        ]
    )


def _parse(text: str) -> _Parameter:
    found = _PARAMETER.fullmatch(_ORIGIN.sub("", text).strip())
    if found is None:
        raise ValueError(f"not a kernel's parameter: {text.strip()!r}")
    qualifiers, kind, name, shape = found.groups()
    origin = [name]
    if marked := _ORIGIN.search(text):
        origin = marked[2].split(".") + (origin if marked[1] == "FROM" else [])
    return _Parameter(qualifiers.split(), kind, name, re.findall(r"\[(.*?)\]", shape), origin)


def _wrapper(returned: str, name: str, prototype: str, structs: dict[str, str]) -> str:
    parameters = [_parse(text) for text in prototype.split(",")]
    passed = [parameter for parameter in parameters if parameter.is_passed]
    extents = [parameter.name for parameter in parameters if parameter.type == "extent"]
    lines = [f"extent {extent} = UNKNOWN;" for extent in extents]
    arguments = list(dict.fromkeys(parameter.origin[0] for parameter in passed))
    values = {argument: f"arguments_[{place}]" for place, argument in enumerate(arguments)}
    for parameter in passed:
        value = values[path := parameter.origin[0]]
        for attribute in parameter.origin[1:]:
            if (path := f"{path}__{attribute}") not in values:
                lines.append(f"PyObject *{path} = ATTRIBUTE({value}, {attribute});")
            value = values[path] = path
        lines += _taking(parameter, value, extents, structs)
    lines += [f"if ({extent} == UNKNOWN) {extent} = 0;" for extent in extents]
    for parameter in parameters:
        shape = f"{len(parameter.shape)}, (extent[]){{{', '.join(parameter.shape)}}}"
        if parameter.shape and parameter.is_passed:
            lines.append(f'bind_check(&call_, {parameter.name}_view, "{parameter.name}", {shape});')
        elif parameter.shape:
            make = "bind_output" if "OUT" in parameter.qualifiers else "bind_scratch"
            kind = f"&element_{parameter.type}"
            lines.append(f"void *{parameter.name} = {make}(&call_, {kind}, {shape});")
    call = f"{name}({', '.join(parameter.name for parameter in parameters)})"
    if returned != "void":
        call = f"call_.value = bind_from_{returned}({call})"
    return "\n  ".join(
        [
            f"WRAPPER({name}) {{",
            "Call call_;",
            f'if (!bind_begin(&call_, "{name}", count_, {len(arguments)})) return NULL;',
            *lines,
            f"if (!call_.has_failed) {call};",
            "return bind_end(&call_);\n}",
        ]
    )


def _taking(
    parameter: _Parameter, argument: str, extents: list[str], structs: dict[str, str]
) -> list[str]:
    qualifiers, kind, name, shape, _ = parameter
    if kind in structs:
        fields = re.findall(r"(\w+)\s+([\w\s,]+);", structs[kind])
        return [f"{kind} {name};"] + [
            f"{name}.{field} = bind_to_{field_type}(&call_, ATTRIBUTE({argument}, {field}));"
            for field_type, names in fields
            for field in re.findall(r"\w+", names)
        ]
    if not shape:
        return [f"{kind} {name} = bind_to_{kind}(&call_, {argument});"]
    access = f"{int('const' not in qualifiers)}, {int('OPTIONAL' in qualifiers)}"
    return [
        f"Array *{name}_view = "
        f'bind_array(&call_, {argument}, "{name}", &element_{kind}, {len(shape)}, {access});',
        f"void *{name} = {name}_view ? {name}_view->data : NULL;",
        *(
            f"if ({name}_view && {length} == UNKNOWN) {length} = {name}_view->shape[{axis}];"
            for axis, length in enumerate(shape)
            if length in extents
        ),
    ]

"""Writes api.md from the docstrings of the public names: `python docs/make_api.py`.

Docstrings follow numpydoc, without types: the signatures give the defaults, and the text the rest.
"""

import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_name("api.md")
GUIDES = {
    "basta": "survival.md",
    "basta.survival": "output.md",
    "datacheck": "data.md",
    "basta.vlt": "vlt.md",
    "basta.microsite": "microsite.md",
    "basta.lightgrowth": "lightgrowth.md",
    "basta.mckl": "mckl.md",
}
HEAD = """# API reference

<!-- Written by docs/make_api.py from the docstrings. Edit those, then run it. -->

These are the supported names; every other module and name may change. The examples assume
`from basta import *`. Warning classes are listed in [Warnings](warnings.md). Every function that
samples takes `niter`, `burnin`, `thinning`, `nsim`, `parallel`, `ncpus`, `seed` and `progress`, as
[`basta()`](#bastabasta) does."""


def public_names() -> Iterator[tuple[str, str, Any]]:
    """Module, name and object. What two modules export is listed under the first."""
    seen = set()
    for module_name in GUIDES:
        module = importlib.import_module(module_name)
        for name in sorted(module.__all__, key=str.lower):
            value = getattr(module, name)
            if id(value) not in seen and not inspect.ismodule(value):
                seen.add(id(value))
                yield module_name, name, value


def methods(cls: type) -> Iterator[tuple[str, Any]]:
    """Public methods, apart from those that a public base class already shows."""
    public = [value for _, _, value in public_names() if inspect.isclass(value)]
    for name, member in inspect.getmembers(cls, inspect.isfunction):
        owner = next(base for base in cls.__mro__ if name in vars(base))
        shown = any(base in public and issubclass(base, owner) for base in cls.__mro__[1:])
        if not name.startswith("_") and not shown:
            yield name, member


def _is_warning(value: Any) -> bool:
    return inspect.isclass(value) and issubclass(value, Warning)


def _signature(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name != "self"
    ]
    call = f"{name}{inspect.Signature(bare)}"
    return _fenced(textwrap.fill(call, 96, subsequent_indent="    ", break_on_hyphens=False))


def _fenced(text: str, language: str = "text") -> str:
    return f"```{language}\n{text}\n```"


def _prose(text: str) -> str:
    """One line, with whatever Markdown would misread outside backticks escaped."""
    parts = " ".join(text.split()).split("`")
    parts[::2] = [re.sub(r"([*<~])", r"\\\1", part) for part in parts[::2]]
    return "`".join(parts)


def _table(title: str, body: str) -> str:
    rows = [f"| {title} | |", "|---|---|"]
    for names, text in re.findall(r"^(\S.*)\n((?: +.*\n?)+)", body, re.MULTILINE):
        quoted = ", ".join(f"`{name}`" for name in names.split(", "))
        rows.append("| {} | {} |".format(quoted, _prose(text).replace("|", "\\|")))
    return "\n".join(rows)


def _docstring(value: Any) -> Iterator[str]:
    lead, *sections = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(value) or "", flags=re.MULTILINE)
    for paragraph in filter(None, lead.strip().split("\n\n")):
        is_laid_out = "  " in paragraph
        yield _fenced(textwrap.dedent(paragraph)) if is_laid_out else _prose(paragraph)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield _fenced(body.strip(), "pycon") if title == "Examples" else _table(title, body)


def _entry(module: str, name: str, value: Any) -> Iterator[str]:
    yield f"### {module}.{name}"
    if isinstance(value, dict):
        yield _fenced("\n".join(f"{key!r}: {item!r}" for key, item in value.items()))
        return
    # Results are returned by the package, so users never call their constructors.
    is_returned = hasattr(value, "_repr_html_") or name.endswith("Error")
    if not is_returned:
        yield _signature(name, value)
    yield from _docstring(value)
    for method_name, method in methods(value) if inspect.isclass(value) else ():
        yield f"#### {name}.{method_name}"
        yield _signature(method_name, method)
        yield from _docstring(method)


def render() -> str:
    contents, body = ["| Module | Names |", "|---|---|"], []
    listed = [entry for entry in public_names() if not _is_warning(entry[2])]
    for module, guide in GUIDES.items():
        if not (own := [entry for entry in listed if entry[0] == module]):
            continue
        links = (f"[`{name}`](#{(module + name).replace('.', '').lower()})" for _, name, _ in own)
        contents.append(f"| [`{module}`]({guide}) | {', '.join(links)} |")
        body += [f"## {module}", *(part for entry in own for part in _entry(*entry))]
    return "\n\n".join([HEAD, "\n".join(contents), *body]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")

"""The scripts and styles that the page embeds: ours, and the table library DataTables."""

import base64
import hashlib
import re
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

#: Our modules, each after those that it imports.
_MODULES = ("data", "decisions", "charts", "maps", "pair", "table", "main")


class Assets(NamedTuple):
    """The text of each script, of all styles, and a policy that lets nothing else run or load."""

    scripts: list[str]
    style: str
    policy: str


def assets() -> Assets:
    """Everything, ready to stand between the tags."""
    library = _library_folder()
    scripts = [_library_script(library), _own_script()]
    # An HTML parser acts on these wherever they stand in a script.
    scripts = [re.sub(r"<(?=/?script|!--)", r"\\x3C", text, flags=re.I) for text in scripts]
    digests = (base64.b64encode(hashlib.sha256(text.encode()).digest()) for text in scripts)
    allowed = " ".join(f"'sha256-{digest.decode()}'" for digest in digests)
    return Assets(
        scripts,
        (library / "dt_bundle.css").read_text("utf-8") + _own("page.css"),
        f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src {allowed}",
    )


def _own(name: str) -> str:
    return (files(__package__) / "static" / name).read_text("utf-8")


def _own_script() -> str:
    """The modules as one, since a single file cannot import."""
    joined = "\n".join(_own(f"{name}.js") for name in _MODULES)
    return re.sub(r"^import [^;]*;\n|^export ", "", joined, flags=re.MULTILINE)


def _library_folder() -> Path:
    """Importing itables would take longer than finding its files."""
    spec = find_spec("itables")
    if spec is None or spec.origin is None:
        raise ImportError("The report needs the package itables: pip install itables")
    return Path(spec.origin).parent / "html"


def _library_script(folder: Path) -> str:
    """The bundle, with jQuery, which carries DataTables, made visible to our script."""
    bundle = (folder / "dt_bundle.js").read_text("utf-8")
    exported = re.search(r"export\s*\{[^}]*?([\w$]+) as jQuery\b", bundle)
    if exported is None:
        raise ImportError(
            "This version of itables does not suit the report: pip install 'itables<3'"
        )
    return f"{bundle}\nglobalThis.jQuery = {exported[1]};"

"""A MkDocs hook that runs each tutorial as a notebook, and makes a page of it with its output.

A tutorial that fails, or draws no figure, stops the build. So the build is also their test.
"""

import base64
import hashlib
import os
import re
from pathlib import Path

import jupytext
import nbclient
import nbformat
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
TUTORIALS = sorted((ROOT / "tutorials").glob("*.py"))
#: A tutorial is run again only when it, the package or a BINSTAT_ variable has changed.
CACHE = ROOT / ".tutorials_cache"
NOT_RUN = "*This page shows no output, as it was built without the recording that it reads.*"


def on_config(config):
    config.nav.insert(1, {"Tutorials": [f"tutorials/{path.stem}.md" for path in TUTORIALS]})


def on_files(files, config):
    for path in TUTORIALS:
        for name, content in page_and_figures(path).items():
            files.append(File.generated(config, f"tutorials/{name}", content=content))


def page_and_figures(path):
    """The Markdown page of a tutorial and its PNG figures, by file name."""
    has_data = "BINSTAT_TEST_DATA" not in path.read_text("utf-8") or os.getenv("BINSTAT_TEST_DATA")
    notebook = executed(path) if has_data else jupytext.read(path)
    blocks, figures = [], {}
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            blocks.append(cell.source.replace("](../docs/", "](../"))
            continue
        blocks.append(f"```python\n{cell.source}\n```")
        draws = any("image/png" in output.get("data", {}) for output in cell.outputs)
        for output in cell.outputs:
            if image := output.get("data", {}).get("image/png"):
                name = f"{path.stem}_{len(figures) + 1}.png"
                figures[name] = base64.b64decode(image)
                blocks.append(f"![Figure {len(figures)} of this tutorial]({name})")
            elif text := shown_text(output, draws):
                blocks.append(f"*Output:*\n\n```text\n{text}\n```")
    if not has_data:
        blocks.insert(1, NOT_RUN)
    elif not figures:
        raise PluginError(f"{path.name} draws no figure.")
    return {f"{path.stem}.md": "\n\n".join(blocks), **figures}


def shown_text(output, beside_a_figure):
    """What a reader wants of an output: no progress bars, file names or Matplotlib's objects."""
    if output.output_type != "stream":
        return "" if beside_a_figure else output.data.get("text/plain", "")
    if output.name == "stderr":
        return "\n".join(re.findall(r"DataWarning: .*", output.text))
    return output.text.rstrip()


def executed(path):
    """The tutorial as a notebook that has been run in its own folder."""
    settings = sorted(item for item in os.environ.items() if item[0].startswith("BINSTAT_"))
    digest = hashlib.sha256(repr(settings).encode())
    for source in (path, *sorted((ROOT / "binstat").rglob("*.py"))):
        digest.update(source.read_bytes())
    cached = CACHE / f"{path.stem}-{digest.hexdigest()[:16]}.ipynb"
    if not cached.exists():
        notebook, folder = jupytext.read(path), {"metadata": {"path": str(path.parent)}}
        client = nbclient.NotebookClient(
            notebook, timeout=900, kernel_name="python3", resources=folder, coalesce_streams=True
        )
        # With a backend of its own, Matplotlib would not draw into the notebook.
        client.execute(env={k: v for k, v in os.environ.items() if k != "MPLBACKEND"})
        CACHE.mkdir(exist_ok=True)
        for earlier in CACHE.glob(f"{path.stem}-*"):
            earlier.unlink()
        nbformat.write(notebook, cached)
    return nbformat.read(cached, as_version=4)

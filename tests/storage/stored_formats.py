"""Files that every later version must open, and a record of what was saved in them.

`python tests/storage/stored_formats.py` adds the files of a new format. Those of earlier formats
are never written again.
"""

import hashlib
import json
from pathlib import Path

import storage_objects as make
import xarray as xr

import binstat as bs
from binstat.io.netcdf.writing import FORMAT


def record(obj):
    """Everything about an object, as text, with a digest in place of each array."""
    if isinstance(obj, xr.DataTree):
        return {node.path: record(node.to_dataset()) for node in obj.subtree}
    if isinstance(obj, xr.DataArray):
        lines = {"name": repr(obj.name), "values": _variable(obj.variable)}
    else:
        lines = {"attrs": _attributes(obj.attrs)}
        lines |= {f"variable {name}": _variable(obj[name].variable) for name in obj}
    return lines | {f"coordinate {name}": _variable(obj[name].variable) for name in obj.coords}


def _variable(variable):
    sparse = hasattr(variable.data, "nnz")
    values = variable.data.todense() if sparse else variable.values
    if values.dtype.kind in "OU":
        dtype, content = "text", json.dumps(values.tolist()).encode()
    else:
        dtype, content = values.dtype.name, values.astype(values.dtype.newbyteorder("<")).tobytes()
    digest = hashlib.sha256(content).hexdigest()[:16]
    form = f"{'sparse ' * sparse}{dtype} {dict(variable.sizes)}"
    return f"{form} {digest} {_attributes(variable.attrs)}"


def _attributes(attrs):
    plain = {name: v.tolist() if hasattr(v, "tolist") else v for name, v in sorted(attrs.items())}
    return repr(plain)


def _objects():
    """What the newest format adds."""
    return {"sessions": make.sessions()}


if __name__ == "__main__":
    objects, folder = _objects(), Path(__file__).with_name(f"format_{FORMAT}")
    folder.mkdir()
    for name, obj in objects.items():
        bs.save(obj, folder / f"{name}.nc")
    records = {name: record(obj.compute()) for name, obj in objects.items()}
    (folder / "saved.json").write_text(json.dumps(records, indent=1) + "\n")

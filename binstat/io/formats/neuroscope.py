"""Neuroscope and Klusters: a .res and a .clu file for each group of electrodes."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...model.errors import listing, warn
from ..failures import naming
from ..recording import Options, Recording, from_groups
from ..tables.numbers import read_number_lines

_NAME = re.compile(r"(?P<base>.+?)\.(?:(res|clu)\.(?P<after>\d+)|(?P<before>\d+)\.(res|clu))")
#: The files of each group, under "res" and "clu".
Groups = dict[int, dict[str, Path]]
_QUALITY = np.array(["noise", "mua", "good"])


def is_neuroscope(file: Path) -> bool:
    """Whether a file is named like one of a group's pair."""
    if file.name.startswith("."):
        return False
    return _NAME.fullmatch(file.name) is not None or bool(_unnumbered_pair(file))


def _unnumbered_pair(file: Path) -> dict[str, Path]:
    """base.res and base.clu, if the file is one of them and both exist."""
    if file.suffix not in (".res", ".clu"):
        return {}
    pair = {kind: file.with_suffix(f".{kind}") for kind in ("res", "clu")}
    return pair if all(one.is_file() for one in pair.values()) else {}


def sessions(folder: Path) -> dict[str, Groups]:
    """The files in a folder by base name, group, and "res" or "clu"."""
    found: dict[str, Groups] = {}
    for file in sorted(folder.iterdir()):
        if is_neuroscope(file) and (name := _NAME.fullmatch(file.name)):
            group = int(name["after"] or name["before"])
            found.setdefault(name["base"], {}).setdefault(group, {})[name[2] or name[5]] = file
    for file in sorted(folder.glob("*.res")):
        # Beside numbered files, such a pair only repeats their spikes.
        if is_neuroscope(file) and not _NAME.fullmatch(file.name) and file.stem not in found:
            found[file.stem] = {1: _unnumbered_pair(file)}
    return found


def read_neuroscope(path: Path, options: Options) -> Recording:
    """The clusters of a session, given its folder or .xml file, or of the group of one file."""
    folder = path if path.is_dir() else path.parent
    base, groups = _chosen_groups(path, sessions(folder))
    parts = {group: _read_group(files) for group, files in sorted(groups.items())}
    recording = from_groups(parts, "group", "cluster", time_unit="samples")
    xml = folder / f"{base}.xml"
    with naming(xml):
        rate, areas = _read_xml(xml) if xml.is_file() else (None, {})
    recording.sample_rate, recording.unwanted_quality = rate, ("noise", "mua")
    recording.rate_hint = f"there is no {xml.name} that gives the sample rate"
    recording.metadata["quality"] = _QUALITY[np.clip(recording.metadata["cluster"], 0, 2)]
    recording.metadata["area"] = np.array([areas.get(label, "") for label in recording.labels])
    return recording


def _chosen_groups(path: Path, found: dict[str, Groups]) -> tuple[str, Groups]:
    if not path.is_dir() and (name := _NAME.fullmatch(path.name)):
        groups, group = found[name["base"]], int(name["after"] or name["before"])
        if others := sorted(groups.keys() - {group}):
            warn(
                f"Only group {group} was read, not {listing(others)}. Read the folder or its .xml "
                "file for all of them."
            )
        return name["base"], {group: groups[group]}
    if not path.is_dir() and (pair := _unnumbered_pair(path)):
        return path.stem, {1: pair}
    bases = list(found) if path.is_dir() else [base for base in found if base == path.stem]
    if not bases:
        raise ValueError("no files named like base.res.1 and base.clu.1 belong to it.")
    if len(bases) > 1:
        raise ValueError(
            f"it holds the sessions {listing(bases)}. Read the .xml or .res file of one."
        )
    return bases[0], found[bases[0]]


def _read_group(files: dict[str, Path]) -> tuple[np.ndarray, np.ndarray]:
    if len(files) < 2:
        ((kind, file),) = files.items()
        raise ValueError(
            f"{file.name} has no {'.clu' if kind == 'res' else '.res'} file beside it. Add that, "
            "or move this one away."
        )
    with naming(files["res"]):
        samples = read_number_lines(files["res"], 1)[:, 0]
    with naming(files["clu"]):
        clusters = read_number_lines(files["clu"], 1)[1:, 0]
        if len(clusters) != len(samples):
            raise ValueError(
                f"after its first line it has {len(clusters):,} lines, but {files['res'].name} has "
                f"{len(samples):,}. One of them is truncated or from another run."
            )
    return samples, clusters.astype(np.int64)


def _read_xml(xml: Path) -> tuple[float | None, dict[str, str]]:
    """The sample rate, and the brain structure of each unit."""
    try:
        root = ElementTree.parse(xml).getroot()
    except (ElementTree.ParseError, LookupError) as error:
        raise ValueError(f"it is not valid XML ({error}). Mend it, or move it away.") from error
    areas = {}
    for unit in root.iterfind("units/unit"):
        group, cluster = (unit.findtext(tag, "").strip() for tag in ("group", "cluster"))
        if group.isdecimal() and cluster.isdecimal():
            areas[f"{int(group)}/{int(cluster)}"] = unit.findtext("structure", "").strip("- \n")
    rate = root.findtext("acquisitionSystem/samplingRate", "").strip()
    try:
        return float(rate) if rate else None, areas
    except ValueError:
        raise ValueError(f"its samplingRate {rate!r} is not a number. Mend it.") from None

"""A MkDocs hook that follows each list of names in api.md with their docstrings."""

import re

NAME = re.compile(r"^- `([\w.]+)`", re.MULTILINE)
LIST = re.compile(r"(?:^- `.*\n?)+", re.MULTILINE)


def on_page_markdown(markdown, page, **_):
    return LIST.sub(with_docstrings, markdown) if page.file.src_uri == "api.md" else markdown


def with_docstrings(found):
    links = NAME.sub(r"- [`\1`][binstat.\1]", found[0].rstrip())
    directives = [f"::: binstat.{name}" for name in NAME.findall(found[0])]
    return "\n\n".join([links, *directives]) + "\n"

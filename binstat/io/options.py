"""The keywords of `read`, with a record of which of them a reader has used."""

from typing import Any


class Options:
    """Keywords by name. Looking one up marks it as used, so none is ignored in silence."""

    def __init__(self, **keywords: Any) -> None:
        self._given = {name: value for name, value in keywords.items() if value is not None}
        self._used: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        self._used.add(name)
        return self._given.get(name)

    def peek(self, name: str) -> Any:
        """A keyword's value, for a decision that does not yet put it to use."""
        return self._given.get(name)

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def refuse_unused(self, what: str) -> None:
        """Raise if a keyword was given that has no meaning for `what`."""
        unused = [name for name in self._given if name not in self._used]
        if unused:
            first, *others = unused
            more = "".join(f", nor does `{name}`" for name in others)
            it = "them" if others else "it"
            raise ValueError(f"{first} does not apply to {what}{more}. Leave {it} out.")

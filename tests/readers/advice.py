"""Doing what a message says, to the letter."""

import ast
import re

_ARGUMENT = re.compile(r"(\w+)=(\[[^\]]*\]|'[^']*'|True|False|\d+(?:\.\d+)?)")


def offers(message):
    """Each argument that a message spells out, as keywords for `read`."""
    return [{name: ast.literal_eval(value)} for name, value in _ARGUMENT.findall(str(message))]


def follow(message, which=0):
    return offers(message)[which]

"""Formats with a fixed layout, one module each. A reader returns a Recording."""

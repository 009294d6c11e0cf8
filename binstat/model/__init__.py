"""The kinds of object, each declared once with its constructor and checks."""

"""Where data comes in and goes out: one module a format."""

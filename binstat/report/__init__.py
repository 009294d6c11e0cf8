"""The report: one HTML page in which connections are reviewed. It computes no statistics."""

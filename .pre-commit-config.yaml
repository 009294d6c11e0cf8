# The hooks run the tools of the active environment, so they are the versions that .ci/run uses.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, pyi, markdown]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^(binstat/|pyproject\.toml)
        pass_filenames: false
      - id: lint-imports
        name: imports point one way
        entry: lint-imports
        language: system
        files: ^(binstat/|pyproject\.toml)
        pass_filenames: false

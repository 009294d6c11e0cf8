site_name: binstat
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: |
  *.py
  __pycache__/
hooks:
  - docs/api_page.py
  - docs/tutorial_pages.py
validation:
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: true, warn_missing_types: false }
            heading_level: 3
            show_root_heading: true
            show_source: false
            separate_signature: true
nav:
  - index.md
  - Guide:
      - numbers.md
      - artefacts.md
      - guide/review.md
      - guide/cells.md
      - guide/sessions.md
      - guide/conditions.md
      - guide/chance.md
      - guide/trials.md
      - imaging.md
  - Using binstat:
      - data-model.md
      - inputs.md
      - cli.md
      - figures.md
      - files.md
      - large-data.md
  - Methods:
      - paper.md
      - moments.md
      - inference.md
      - lagged.md
      - likelihood.md
      - spiking.md
      - surrogates.md
      - simulation.md
      - theory.md
  - Evidence:
      - validation.md
      - performance.md
  - Reference:
      - glossary.md
      - api.md
      - architecture.md

site_name: gpupol
site_description: Measure and remove the ionosphere's effects on polarimetric SAR scenes
strict: true
use_directory_urls: false
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false
extra_css: [reference/tables.css]
hooks: [docs/reference/hooks.py]
markdown_extensions:
  - attr_list
  - mkdocs-click
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # The descriptions of the options join the docstrings on import.
            force_inspection: true
            docstring_style: numpy
            docstring_section_style: list
            members: false
            show_bases: false
            show_source: false
            show_root_heading: true
            show_root_full_path: false
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - nisar.md
      - biomass.md
      - insar.md
      - calibration.md
      - batch.md
      - python.md
      - gpu.md
      - deployment.md
  - Explanations:
      - processing.md
      - model-check.md
      - map.md
      - estimators.md
      - dispersion.md
      - ionosphere.md
      - scintillation.md
      - focusing.md
      - detection.md
      - covariance.md
      - studies.md
  - Reference:
      - reference/commands.md
      - reference/api.md
      - conventions.md
      - formats.md
      - stores.md
      - bench.md
      - glossary.md
      - bibliography.md
  - For developers:
      - architecture.md
      - gpu-development.md
      - performance.md

site_name: nptest_r
site_dir: build/site
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
  links:
    not_found: warn
theme:
  name: readthedocs
markdown_extensions:
  - tables
  - pymdownx.superfences
hooks:
  - docs/site_hooks.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warnings: false
            inherited_members: true
            filters: ["!^_"]
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - README.md
  - docs/choosing.md
  - Vignettes:
      - vignettes/is-it-a-line.md
      - vignettes/real-errors.md
      - vignettes/logit.md
      - vignettes/groups.md
      - vignettes/survey.md
      - vignettes/planning-and-screening.md
      - vignettes/from-assist.md
      - vignettes/from-gss.md
      - vignettes/paper-tables.md
  - Methods:
      - docs/method.md
      - docs/additive.md
      - docs/errors.md
      - docs/surveys.md
      - docs/families.md
      - docs/effects.md
      - docs/departures.md
      - docs/paper.md
      - docs/measurements.md
  - Use:
      - docs/api.md
      - docs/formulas.md
      - docs/reference.md
      - docs/command-line.md
      - docs/migration.md
      - docs/r-bridge.md
      - docs/limits.md
  - docs/architecture.md

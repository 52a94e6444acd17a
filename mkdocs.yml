site_name: pumastat
strict: true
theme: readthedocs
nav:
  - index.md
  - Using it:
      - formulas.md
      - frames.md
      - predictions.md
      - criteria.md
      - inference.md
      - sampling.md
      - clusters.md
      - fixed-effects.md
      - families.md
      - predicted-regressors.md
      - means-of-items.md
      - instruments.md
      - options.md
      - diagnostics.md
      - reporting.md
      - large-data.md
      - query-engines.md
      - dask.md
      - migrating.md
      - upgrading.md
      - example-data.md
  - Background:
      - method.md
      - accuracy.md
      - accuracy-models.md
      - accuracy-measured-regressors.md
      - accuracy-hard-cases.md
      - paper-studies.md
      - benchmarks.md
  - Reference:
      - api.md
      - architecture.md
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            heading_level: 3
            inherited_members: true
            filters: ["!^_"]
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

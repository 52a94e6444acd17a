site_name: pumastat
site_description: Regression with a few true labels and many machine-learning predictions
strict: true
theme:
  name: material
  font: false # web fonts would need the internet
  icon:
    logo: material/chart-scatter-plot
  palette:
    primary: blue grey
    accent: deep orange
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
extra_css:
  - theme/extra.css
hooks:
  - docs/theme/tutorials.py
exclude_docs: |
  /theme/*.py
  __pycache__/
nav:
  - Start:
      - index.md
      - choosing.md
      - glossary.md
  - Tutorials:
      - tutorials/quickstart.py
      - tutorials/logit.py
      - tutorials/predicted_regressor.py
      - tutorials/panel.py
      - tutorials/means_of_sentences.py
      - tutorials/instruments.py
      - tutorials/survey_and_census.py
      - tutorials/cross_fitting.py
      - tutorials/inference.py
      - tutorials/paper_simulation.py
      - tutorials/homeless_study.py
  - Guide:
      - formulas.md
      - predictions.md
      - criteria.md
      - inference.md
      - sampling.md
      - fixed-effects.md
      - families.md
      - means-of-items.md
      - instruments.md
      - reporting.md
      - large-data.md
      - migrating.md
  - Background:
      - method.md
      - accuracy.md
      - accuracy-models.md
      - benchmarks.md
  - Reference:
      - api.md
      - upgrading.md
      - architecture.md
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - admonition
  - attr_list
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
plugins:
  - search
  - markdown-exec:
      ansi: "off"
      languages: [python]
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

site_name: gisspatialstats
site_description: Nonparametric spatial statistics for GeoPandas and QGIS
site_dir: build/site
strict: true
use_directory_urls: false # so that the site also opens from a folder
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from elsewhere
extra_css: [style.css]

markdown_extensions:
  - tables
  - fenced_code
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/griffe_extension.py]
            docstring_style: numpy
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            heading_level: 3
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]

nav:
  - index.md
  - Tutorials:
      - tutorials/county-map.md
      - tutorials/after-the-map.md
      - tutorials/field-samples.md
      - which-tool.md
      - glossary.md
  - Tools:
      - tools/disease-map.md
      - tools/disease-tables.md
      - tools/disease-model.md
      - tools/local-regression.md
      - tools/krige.md
      - tools/estimate-variogram.md
      - tools/fit-variogram.md
      - tools/estimate-covariance.md
      - tools/functional-correlation.md
      - tools/isotropy-test.md
      - outliers-and-trends.md
      - tools/pair-correlation.md
      - tools/case-control-test.md
      - tools/binary-correlation-test.md
      - tools/spatial-probit.md
      - simulation.md
  - Using it:
      - files.md
      - reports.md
      - qgis.md
      - command-line.md
      - service.md
      - many-runs.md
      - conventions.md
      - upgrading.md
  - Evidence:
      - validation.md
      - validation/disease-map.md
      - validation/regression.md
      - validation/kriging.md
      - validation/covariance.md
      - validation/isotropy.md
      - validation/field-data.md
      - validation/binary.md
      - validation/files.md
      - speed.md
      - bibliography.md
  - Reference:
      - api.md
      - architecture.md
      - contributing.md

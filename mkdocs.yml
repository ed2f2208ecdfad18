site_name: lsmor
site_description: Model order reduction for large sparse linear systems, with a known error
site_dir: build/site
use_directory_urls: false # so that the site also works from a folder
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/hooks.py]
exclude_docs: |
  /*.py
  __pycache__/

theme:
  name: readthedocs
  highlightjs: false # Pygments colours the code, so that the site loads nothing
  navigation_depth: 2
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: ["docs/hooks.py:SharedParameters"]
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - choosing.md
  - Worked examples:
      - thermal.md
      - structures.md
      - harmonic.md
      - flows.md
      - circuits.md
      - controllers.md
      - parameters.md
      - pymor.md
  - In and out:
      - command-line.md
      - models.md
      - fields.md
      - files.md
      - netlists.md
      - simulators.md
      - exports.md
      - analysis.md
      - plots.md
  - Methods:
      - balancing.md
      - krylov.md
      - interconnections.md
      - moments.md
      - routh.md
      - equations.md
      - papers.md
      - bibliography.md
  - Large models:
      - solvers.md
      - parallel.md
      - benchmarks.md
  - Reference:
      - api/index.md
      - api/models.md
      - api/reduction.md
      - api/analysis.md
      - api/interop.md
      - architecture.md

site_name: trek
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages open from the disk
hooks: [docs/site.py]
theme:
  name: readthedocs
  highlightjs: false
extra_css: [tables.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            members_order: source
            inherited_members: true
            filters: ["!^_"]
nav:
  - Home: README.md
  - Start:
      - docs/tutorial.md
      - docs/choosing.md
      - docs/from-r.md
      - docs/upgrading.md
  - Use:
      - docs/files.md
      - docs/command.md
      - docs/outliers.md
      - docs/bands.md
      - docs/families.md
      - docs/repeats.md
      - docs/outcomes.md
      - docs/covariates.md
      - docs/derivatives.md
      - docs/surfaces.md
      - docs/learning.md
      - docs/scale.md
  - Methods:
      - docs/method.md
      - docs/krylov.md
      - results/performance.md
  - The paper:
      - results/claims.md
      - docs/reproduction.md
      - docs/extending.md
  - Look up:
      - docs/reference.md
      - docs/api.md
      - docs/architecture.md

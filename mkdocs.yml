site_name: jaxcausal
site_description: Treatment effects under selection, by Bayesian sampling and by likelihood
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  /hooks/
  *.py
  __pycache__/

theme:
  name: material
  font: false  # the site loads nothing from the network
  icon:
    logo: material/call-split
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - navigation.top
    - search.highlight
    - toc.follow
  palette:
    primary: blue grey
    accent: deep orange
extra_css: [assets/style.css]

markdown_extensions:
  - attr_list
  - tables
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

hooks:
  - docs/hooks/reference.py
  - docs/hooks/maths.py
  - docs/hooks/offline.py

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/.]+'
  - offline
  - mkdocstrings:
      custom_templates: docs/hooks/templates
      handlers:
        python:
          paths: [., kernels]
          options:  # docs/hooks/reference.py writes each entry's heading and signature
            docstring_style: numpy
            # Griffe cannot see a NamedTuple's parameters, so tests/test_api_reference.py checks the names.
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            members: false
            show_bases: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Start here:
      - Overview: index.md
      - start/install.md
      - start/first-fit.md
      - Tutorials:
          - A chosen treatment: tutorials/roy.md
          - Missing outcomes: tutorials/heckman.md
          - An ordered outcome: tutorials/ordered.md
          - A censored outcome: tutorials/censored.md
          - A count: tutorials/count.md
          - Clusters: tutorials/clustered.md
          - A trial with no-shows: tutorials/strata.md
          - Random eligibility: tutorials/eligibility.md
          - One hidden trait: tutorials/shared-effect.md
          - Measured confounders: tutorials/unconfounded.md
          - Local IV: tutorials/local-iv.md
  - Guides:
      - guides/choosing.md
      - guides/stata-r.md
      - guides/data.md
      - guides/status.md
      - guides/instrument.md
      - guides/reporting.md
      - guides/bayes.md
      - guides/waiting.md
      - guides/studies.md
      - guides/cluster.md
      - guides/own-sampler.md
  - Models:
      - models/roy.md
      - models/errors.md
      - models/heckman.md
      - models/ordered.md
      - models/limited.md
      - models/clustered.md
      - models/noncompliance.md
      - models/shared-effect.md
      - models/unconfounded.md
      - models/local-iv.md
  - Reference:
      - Python:
          - reference/api/index.md
          - reference/api/data.md
          - reference/api/models.md
          - Each model:
              - reference/api/roy.md
              - reference/api/heckman.md
              - reference/api/ordered-roy.md
              - reference/api/censored-roy.md
              - reference/api/count-roy.md
              - reference/api/clustered-roy.md
              - reference/api/principal-strata.md
              - reference/api/eligibility-roy.md
              - reference/api/shared-effect.md
              - reference/api/unconfounded.md
              - reference/api/local-iv.md
          - reference/api/results.md
          - reference/api/plots.md
          - reference/api/status.md
          - reference/api/several-fits.md
          - reference/api/priors.md
          - reference/api/studies.md
          - reference/api/calibration.md
          - reference/api/kernels.md
      - Command line and files:
          - reference/cli.md
          - reference/format.md
      - Evidence:
          - reference/validation.md
          - reference/benchmarks.md
          - reference/papers.md
      - Development:
          - reference/architecture.md
          - contributing.md

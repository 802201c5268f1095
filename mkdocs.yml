site_name: rbfsearch
site_description: Black-box optimization in few evaluations, with radial basis function surrogates
use_directory_urls: false  # so that site/index.html opens without a server

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

extra_css: [wide.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            # Types come from the signatures, which need not repeat what a docstring says.
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Interfaces:
      - Minimize a function: minimize.md
      - Ask and tell: ask-tell.md
      - Optuna: optuna.md
      - scikit-learn: scikit-learn.md
  - Topics:
      - Start from what you know: prior-knowledge.md
      - The best model in a given time: racing.md
      - Parallel and cluster runs: parallel.md
      - Experiments by hand: experiments.md
      - Search spaces: spaces.md
      - Constraints, objectives and noise: constraints.md
      - Costs, fidelities and pruning: costs.md
      - Saving and warm starts: saving.md
      - Plots: plots.md
      - Moving from another tool: moving.md
      - Limits: limits.md
  - Method:
      - The default strategy: default-strategy.md
      - The paper's methods: method.md
  - Benchmarks:
      - Evaluations, time and memory: benchmarks/index.md
      - What each mechanism earns: benchmarks/factorial.md
      - Earlier runs: benchmarks/related.md
      - scikit-learn: benchmarks/scikit-learn.md
      - Costs and pruning: benchmarks/costs.md
      - Parallel runs: benchmarks/parallel.md
      - Constraints, objectives and noise: benchmarks/constraints.md
      - The paper's findings: benchmarks/paper.md
  - API reference: reference.md
  - Versions: versions.md
  - Contributing: contributing.md

site_name: rsi
site_description: Element-wise products and maps of tensor trains at cubic cost
theme: readthedocs
nav:
  - Getting started: index.md
  - How it works: method.md
  - Accuracy and its limits: accuracy.md
  - Choosing a strategy: strategies.md
  - Writing a strategy: extending.md
  - Array libraries and GPUs: backends.md
  - Quantics trains: quantics.md
  - Operators and solving: operators.md
  - Other libraries and files: interop.md
  - Limits on sizes: limits.md
  - The paper's experiments: paper.md
  - Performance: performance.md
  - API reference: api.md
  - Contributing: contributing.md
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [tables, fenced_code, toc]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            show_source: false
            show_bases: false
            show_root_heading: true
            show_overloads: false
            heading_level: 3
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]

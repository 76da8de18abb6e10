site_name: metava
site_description: Values, Greeks and hedges of variable annuity portfolios
site_dir: build/site
use_directory_urls: false  # So that the site opens from a folder, with no server.

theme:
  name: material
  font: false  # Nothing is fetched from another site.
  palette: { primary: blue grey }
  features: [navigation.tabs, navigation.footer, content.code.copy]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.snippets: { check_paths: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters:  # Members that only metava itself calls are left out.
              - "!^_"
              - "!^(step_.*|check_for_papers|with_implied|shocks|loadings|bond_terms|nodes|take)$"
              - "!^(origins|sources|assumed|read_from|own_indices|knows_equity|index_durations|quoted)$"
              - "!^(to_dict|from_dict|require|only|inputs|reading|read|cases|invested|fund_of|at)$"
              - "!^(persistence|risk_neutral|simulate|pricing_kappa|correlation_matrix|log_carry)$"
            members_order: __all__
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false
            docstring_section_style: list

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home:
      - index.md
      - changelog.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/extract.md
      - guides/products.md
      - guides/own-rules.md
      - guides/market.md
      - guides/greeks.md
      - guides/proxy.md
      - guides/stress.md
      - guides/explain.md
      - guides/hedge.md
      - guides/risk.md
      - guides/labels.md
      - guides/benchmark.md
      - guides/study.md
      - guides/synthetic.md
      - guides/large.md
      - guides/tracking.md
      - guides/python.md
  - Reference:
      - reference/rules.md
      - reference/worked-contract.md
      - reference/basis.md
      - reference/inforce.md
      - reference/products.md
      - reference/market.md
      - reference/outputs.md
      - reference/conventions.md
      - reference/methods.md
      - reference/metamodels.md
      - reference/glossary.md
      - Python API:
          - reference/api/index.md
          - reference/api/jobs.md
          - reference/api/market.md
          - reference/api/models.md
          - reference/api/risk.md
  - Validation:
      - validation/engine.md
      - validation/estimate.md
      - validation/metamodels.md
      - validation/risk.md
      - validation/speed.md
      - validation/papers.md

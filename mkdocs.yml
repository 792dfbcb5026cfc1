site_name: meanrev
site_description: Sparse mean-reverting baskets for backtrader, and what they could really earn
strict: true
hooks: [.ci/build_site.py]
extra_css: [site.css]

# The hooks write this script. Under any other name, the offline plugin would download its own.
extra:
  polyfills: [assets/iframe-worker.js]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the theme's own would come from the network
  palette: { primary: blue grey, accent: blue }
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

nav:
  - Home: index.md
  - Install and first run: overview.md # the README
  - concepts.md
  - Tutorials: [commissions.md, shares.md, baskets.md, options.md]
  - Your data: [data.md, side-files.md, chains.md]
  - Running: [presets.md, fitting.md, own.md, backtrader.md, sweep.md, study.md]
  - Reading a result: [verdict.md, costs.md, cost-curves.md, profit.md, margin.md, capacity.md]
  - Trading: [orders.md, live.md]
  - Background: [method.md, straddles.md, findings.md, performance.md]
  - Reference:
      - Settings, commands and files: reference.md
      - meanrev: api/meanrev.md
      - meanrev.feeds: api/meanrev.feeds.md
      - meanrev.strategies: api/meanrev.strategies.md
      - meanrev.analyzers: api/meanrev.analyzers.md
  - Project: [architecture.md, contributing.md]

markdown_extensions:
  - admonition
  - tables
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - offline # the pages and the search also work as files
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [.ci/site_docstrings.py]
            docstring_section_style: list
            # A backtrader class takes its arguments as params, which no signature shows.
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
              returns_named_value: false
              returns_multiple_items: false
            filters:
              - "!^_"
              # These are internal, or are called only by backtrader.
              - "!^(digest|reading|prenext|get_leverage|getsize|getvaluesize)$"
            inherited_members: true
            line_length: 76
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false

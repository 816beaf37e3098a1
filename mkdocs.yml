# `make docs` builds site/. tools/manual adds the README, the notebooks and the API reference.
site_name: fancast
site_description: Bayesian macroeconomic density forecasts and fan charts
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette: { primary: custom, accent: custom }
  icon: { logo: material/chart-bell-curve }
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy, toc.follow]
extra_css: [assets/manual.css]
extra:
  polyfills: [assets/iframe-worker.js]

hooks: [tools/manual/hooks.py]
plugins:
  - search:
      separator: '[\s\-.,:()`]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false
            extensions: [tools/manual/docstrings.py:AsMarkdown]
            docstring_style: null
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            signature_crossrefs: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            line_length: 88

markdown_extensions:
  - attr_list
  - def_list
  - tables
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as GitHub's
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

nav:
  - Start:
      - Home: index.md
      - Install and overview: overview.md
      - coming-from.md
      - command-line.md
      - reports.md
      - changelog.md
  - Tutorials:
      - A first forecast: notebooks/first_forecast.md
      - Core inflation: notebooks/core_inflation.md
      - Trend inflation: notebooks/inflation_trend.md
      - Scenarios: notebooks/scenarios.md
      - Long-run relations: notebooks/long_run.md
      - Judgement: notebooks/judgement.md
      - A forecast round: notebooks/forecast_round.md
      - A track record: notebooks/track_record.md
      - Comparing models: notebooks/comparing_models.md
      - Changing a model: notebooks/changing_a_model.md
      - Your own model: notebooks/own_model.md
  - Guide:
      - Data:
          - data.md
          - preparation.md
          - downloads.md
          - vintages.md
          - mixed-frequency.md
      - Fits:
          - fitting.md
          - floors.md
          - editing.md
          - own-models.md
      - Forecasts:
          - forecasts.md
          - judgement.md
          - scenarios.md
          - rounds.md
      - Shocks:
          - responses.md
          - identification.md
      - Scores:
          - comparison.md
          - backtests.md
          - rivals.md
  - Models:
      - trend-var.md
      - drifting-var.md
      - moving-average.md
      - structural-var.md
      - conjugate-var.md
      - vecm.md
  - Results:
      - contests.md
      - replications.md
      - benchmarks.md
  - Reference:
      - reference.md
      - reference/data.md
      - reference/fitting.md
      - reference/own-models.md
      - reference/trend-var.md
      - reference/drifting-var.md
      - reference/moving-average.md
      - reference/structural-var.md
      - reference/conjugate-var.md
      - reference/vecm.md
      - reference/forecasts.md
      - reference/judgement.md
      - reference/evaluation.md
      - reference/backtests.md
      - reference/plots.md
      - reference/reports.md
      - reference/errors.md
  - Development:
      - contributing.md
      - architecture.md

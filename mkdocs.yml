site_name: Morrow
site_description: Forecasts, plans, runs and sizes a microgrid or a building.
site_dir: build/manual
use_directory_urls: false  # so that the pages also open from a folder

theme:
  name: material
  font: false  # the site loads nothing from another host
  icon: {logo: material/weather-sunset-up}
  palette: {primary: blue grey, accent: deep orange}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra: {generator: false, polyfills: [iframe-worker.js]}
extra_css: [manual.css]
hooks: [scripts/manual_hooks.py]

validation:
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.arithmatex: {generic: true, tex_inline_wrap: ["", ""], tex_block_wrap: ["", ""]}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - offline  # so that the search also works from a folder
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}  # a model has no __init__
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_heading: true
            show_root_members_full_path: false
            show_source: false

nav:
  - Overview: index.md
  - install.md
  - Tutorials:
      - A home: tutorials/home.md
      - tutorials/business.md
      - tutorials/hydrogen-island.md
      - tutorials/promote-a-model.md
      - Your own meter file: first-plan.md
  - How-to guides:
      - Read your data files: data.md
      - Fetch prices, weather and readings: sources.md
      - State your tariff: tariffs.md
      - Heat and cool a building: buildings.md
      - Make hydrogen: hydrogen.md
      - Train and check a forecast: forecasting.md
      - Plan a day: scheduling.md
      - Backtest the savings: backtest.md
      - Run it every night: nightly.md
      - Run a site: serve.md
      - Connect equipment: equipment.md
      - Run many sites: many-sites.md
      - Compare experiments: experiments.md
      - Size the equipment: sizing.md
      - Design a converter: converter.md
      - Use it from Python: python.md
  - Concepts:
      - The optimisation model: equations.md
      - Real-time control: control.md
      - Architecture: architecture.md
      - Published studies: papers.md
  - Reference:
      - The site file: site-file.md
      - Python API: api.md
      - Stored formats: formats.md
      - glossary.md
      - Benchmarks:
          - Realised bills: benchmarks/backtest.md
          - Forecasting: benchmarks/forecasting.md
          - Scheduling: benchmarks/scheduling.md
          - Sizing: benchmarks/sizing.md
          - The service: benchmarks/serve.md
          - Reading files: benchmarks/reading.md
          - Many sites: benchmarks/many-sites.md

site_name: evoload
site_dir: build/manual
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false  # it would come from a CDN
extra_css: [tables.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options: {show_root_heading: true, show_source: false, docstring_section_style: list}
markdown_extensions: [tables, fenced_code]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
nav:
  - index.md
  - tutorial.md
  - how-to.md
  - Using it: [data.md, forecasts.md, budgets.md, analysis.md]
  - Keeping it running: [projects.md, live.md, serving.md, feeds.md, fleet.md]
  - Why to trust it: [method.md, benchmarks.md, papers.md]
  - Reference: [commands.md, settings.md, python.md, formats.md, architecture.md]

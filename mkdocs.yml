site_name: evoload
site_dir: build/manual
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false  # it would come from a CDN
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
  - Guides:
      [data.md, false-readings.md, report.md, distribution.md, pretrained.md, budgets.md, late.md, pipeline.md, live.md, feeds.md, serving.md,
       fleet.md, split.md, whatif.md, own-model.md, analysis.md, studies.md]
  - Reference: [commands.md, settings.md, http.md, formats.md, python.md, api.md, models.md]
  - Explanation: [method.md, search.md, drift.md, architecture.md, benchmarks.md, contests.md, papers.md]
  - contributing.md

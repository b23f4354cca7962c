site_name: swarmtune
docs_dir: ../docs
site_dir: ../build/manual
use_directory_urls: false
strict: true
theme:
  name: readthedocs
  highlightjs: false
extra_css: [wide.css]
hooks: [manual.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            docstring_style: null
            extensions: ["manual.py:ArgumentLists"]
            filters: ["!^_"]
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: false
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false
markdown_extensions: [tables, toc, fenced_code]
validation:
  anchors: warn
  nav:
    omitted_files: info
nav:
  - Start: index.md
  - tutorial.md
  - recipes.md
  - glossary.md
  - Optimizing: [ask-tell.md, constraints.md, auto.md, simulators.md, programs.md, changes.md, insight.md, objectives.md, files.md, algorithms.md]
  - Tuning and comparing: [tuning.md, verdict.md, stopping.md, problems.md, own-optimizer.md, irace.md, results.md]
  - Elsewhere: [integrations.md, switching.md, clusters.md]
  - Reference: [python.md, commands.md, formats.md, benchmarks.md, architecture.md]

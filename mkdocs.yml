site_name: mbotune
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages open from a folder
exclude_docs: "*.py\n__pycache__/"
plugins:
  - search:
      pipeline: [trimmer]  # no stop words, as some flags are such words
  - offline
extra_javascript: [flag-search.js]
extra:
  polyfills: [iframe-worker.js]  # or the offline plugin would fetch one from the network
theme:
  name: material
  font: false  # nothing is fetched from the network
  features: [navigation.sections]
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - concepts.md
  - Guides: [paper-study.md, your-move.md, your-shop.md, your-solver.md, faster-solver.md, bounding.md, less-time.md, rules.md, from-irace.md, cluster.md, slurm.md, dashboard.md, deploying.md, retuning.md]
  - Topics: [studies.md, samplers.md, budgets.md, tables.md, growing.md, repeating.md, solvers.md, objective.md, constraints.md, trade-off.md, python.md, results.md, sheets.md, instances.md, algorithm.md]
  - Reference: [reference/study-file.md, reference/commands.md, reference/exports.md, reference/python.md, methods.md]
  - Project: [benchmarks.md, development.md]

site_name: covmap
site_dir: build/manual
strict: true
use_directory_urls: false  # so that the pages also open straight from the disk
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: readthedocs
  highlightjs: false  # it would come from the network
  navigation_depth: 2
extra_css: [manual.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Contents: index.md
  - Tutorial: tutorial.md
  - How-to:
      - how-to/planner.md
      - how-to/placement.md
      - how-to/proposal.md
      - how-to/links.md
      - how-to/sensors.md
      - how-to/calibration.md
      - how-to/health.md
      - how-to/compare.md
      - how-to/gis.md
      - how-to/batches.md
      - how-to/upgrading.md
  - Reference:
      - reference/plan.md
      - reference/keys.md
      - reference/commands.md
      - reference/python.md
      - reference/tables.md
      - reference/logs.md
      - reference/antennas.md
      - reference/terrain.md
      - reference/clutter.md
      - reference/downloads.md
      - reference/results.md
      - reference/limits.md
  - Methods:
      - methods/accuracy.md
      - methods/radio.md
      - methods/sensors.md
      - methods/models.md
      - methods/obstacles.md
      - methods/itm.md
      - methods/p1812.md
      - methods/papers.md
      - methods/calibration.md
      - methods/placement.md
      - methods/speed.md
      - architecture.md

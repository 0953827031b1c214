site_name: gsb
site_description: Trajectories and fates from single-cell time courses
site_dir: build/site
strict: true
use_directory_urls: false  # so that the site also opens from disk
exclude_docs: "*.py"
hooks: [docs/site_hooks.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            force_inspection: true  # shared parameters are filled in on import
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3

nav:
  - Home: index.md
  - Start:
      - Install: install.md
      - Tutorial: tutorial.md
      - Glossary: glossary.md
  - Guides:
      - Input files: inputs.md
      - Preprocessing: preprocessing.md
      - Annotation: annotation.md
      - The lineage graph and fates: fates.md
      - Genes in time: genes.md
      - Conditions and replicates: conditions.md
      - How far to trust it: evaluation.md
      - Figures: figures.md
      - The report: report.md
      - Python, CellRank and scVelo: python.md
      - Workflows and clusters: workflows.md
  - Reference:
      - Commands: commands.md
      - Every flag: flags.md
      - Python API: api.md
      - Files: files.md
  - Background:
      - Method: method.md
      - Benchmarks: benchmarks.md
      - The paper: paper.md
      - Data and citing: data.md
      - Contributing: contributing.md

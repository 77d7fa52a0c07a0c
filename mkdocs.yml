site_name: ptorch-ptf
site_dir: results/site
strict: true
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_missing_types: false}
            filters: ["!^_", "!^extra_repr$"]
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Using it:
      - library.md
      - composing.md
      - command-line.md
      - image-files.md
      - video.md
      - video-files.md
      - comparing-codecs.md
      - codecs.md
      - video-codecs.md
      - training.md
      - performance.md
  - The models:
      - how-the-model-sees.md
      - default-model.md
      - ptf-2.md
      - ptf-1.md
      - models.md
      - papers/hahn-mathews.md
      - papers/hontsch-karam.md
      - papers/tran.md
  - Reference:
      - api.md
      - glossary.md
      - format.md
      - model-files.md
      - data.md
      - references.md
      - changelog.md
      - development.md

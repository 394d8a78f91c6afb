site_name: hawkeswatch
site_description: A Kafka stream job that detects changes in event networks
hooks: [docs/generate/home_page.py]
watch: [README.md]
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  # The site loads nothing from outside.
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}
extra_css: [site.css]

plugins:
  # Splitting at underscores and dots lets "idle timeout" find worker.idle_timeout.
  - search: {separator: '[\s\-_.,:()\[\]`]+'}

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Try it: index.md
  - Watch:
      - watch-a-topic.md
      - watch-a-recording.md
      - file-formats.md
      - send-events.md
      - known-change.md
  - Deploy:
      - deploy.md
      - kafka.md
      - managed-clusters.md
      - paging.md
      - sharding.md
  - Respond:
      - answer-a-page.md
      - runbook.md
  - Understand:
      - how-it-works.md
      - detection.md
      - quality.md
      - guarantees.md
      - performance.md
      - study.md
  - Develop:
      - architecture.md
      - own-detector.md
      - development.md
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/records.md
      - reference/metrics.md
      - reference/python.md
      - reference/chart.md

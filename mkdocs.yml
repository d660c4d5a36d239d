# `mkdocs build` writes the manual to site/. It needs the docs extra.
site_name: bayescoho
site_description: Bayesian spawner-recruit models and population viability analysis for Pacific salmon
strict: true
hooks: [docs/tools/website.py]
plugins: [search]

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2

extra_css: [docs/tools/website.css]

markdown_extensions:
  - tables
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: README.md
  - Guide:
      - docs/guide/tutorial.md
      - docs/guide/your-file.md
      - docs/guide/answer.md
      - docs/guide/rules.md
      - docs/guide/checking.md
      - docs/guide/escapement-goal.md
      - docs/guide/update.md
      - docs/guide/pymc.md
      - docs/guide/worked-study.md
  - Methods:
      - docs/methods/model.md
      - docs/methods/projection.md
      - docs/methods/advice.md
      - docs/methods/outlook.md
      - docs/methods/checks.md
      - docs/methods/criteria.md
  - Reference:
      - docs/reference/commands.md
      - docs/reference/data.md
      - docs/reference/headings.md
      - docs/reference/study.md
      - docs/reference/results.md
      - docs/reference/api.md
      - data/README.md
      - CHANGELOG.md
      - docs/architecture.md
  - Evidence:
      - docs/evidence.md

not_in_nav: data/*/README.md

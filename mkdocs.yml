site_name: mocboa-jax
site_description: Batched, constrained multi-objective optimization in JAX
strict: true
use_directory_urls: false  # so that the pages also open from a folder
exclude_docs: /scripts/
hooks: [docs/scripts/home_page.py]
watch: [README.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site fetches nothing from other hosts
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

nav:
  - Home: index.md
  - Get started:
      - From a model to a design: designing.md
      - From a dear simulator to a design: simulator.md
      - From an algorithm to a table: comparing.md
      - terms.md
      - upgrading.md
  - Solve your problem:
      - own-problems.md
      - variables.md
      - black-boxes.md
      - noise.md
      - running.md
      - polish.md
      - deciding.md
  - Compare algorithms:
      - studies.md
      - reports.md
      - tuning.md
      - imports.md
      - problems.md
      - scores.md
  - The algorithms:
      - mocboa-plus.md
      - mocboa-surrogate.md
      - mocboa.md
      - paper.md
      - baselines.md
      - relations.md
  - Go further:
      - extending.md
      - search.md
      - scaling.md
      - architecture.md
  - Measurements:
      - Speed: performance.md
      - mocboa-plus: results/mocboa-plus.md
      - Many variables: results/many-variables.md
      - mocboa-surrogate: results/mocboa-surrogate.md
      - The baselines: results/baselines.md
      - The paper's experiment: results/paper.md
      - Many objectives: results/many-objectives.md
      - Relations: results/relations.md
      - Mixed variables: results/mixed-variables.md
      - Noise: results/noise.md
      - Accelerators: results/accelerators.md
  - API reference: api.md

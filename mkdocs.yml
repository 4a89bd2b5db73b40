site_name: kolmogorov
site_description: Solve master equations and Fokker–Planck equations, with their error.
site_dir: build/site
use_directory_urls: false # So that the site also opens from disk.
hooks: [tools/mkdocs_hooks.py]
watch: [src, examples, validation]
extra_css: [site.css]

theme:
  name: material
  font: false # The site fetches nothing from elsewhere.
  icon:
    logo: material/chart-bell-curve
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - Epidemics: guides/epidemics.md
      - Populations: guides/populations.md
      - Genetic drift: guides/genetics.md
      - Gene expression: guides/gene-expression.md
      - Testing a simulator: guides/simulator.md
      - Gallery: examples/README.md
  - Models:
      - Chains and model files: models.md
      - Diffusions: diffusions.md
      - SBML and Antimony: sbml.md
  - Questions:
      - The distribution over time: solving.md
      - Steady states and extinction: long-run.md
      - Approximations and distances: approximations.md
      - Simulation: simulation.md
      - Validation: validation.md
      - Sweeps and clusters: sweeps.md
  - Input and output:
      - Plots and notebooks: plots.md
      - Sample tables: samples.md
      - Saving: saving.md
      - Command line: cli.md
  - Methods:
      - The master equation: methods/master-equation.md
      - The long run: methods/long-run.md
      - The Fokker–Planck equation: methods/fokker-planck.md
      - Moments and distances: methods/approximations.md
      - Simulation: methods/simulation.md
      - Statistical tests: methods/validation.md
  - Reference:
      - The promised interface: interface.md
      - Models: reference/models.md
      - Questions: reference/questions.md
      - Results: reference/results.md
      - Files and errors: reference/files.md
      - Limits: limits.md
      - Glossary: glossary.md
  - The project:
      - Benchmarks: benchmarks.md
      - Checks against simulation: validation/README.md
      - Architecture: architecture.md
      - Writing the manual: writing.md

site_name: gwdsl
site_description: A declarative language for Bayesian inference in gravitational-wave astronomy
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions:
  - codehilite: { guess_lang: false, noclasses: true }
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - examples.md
  - writing.md
  - bilby.md
  - Models: [language.md, strain.md, signals.md, populations.md, catalogs.md, files.md, mathematics.md]
  - Runs: [sampling.md, gradients.md, jax.md, scale.md, simulation.md]
  - Results: [conclusions.md, plots.md, reports.md, results.md]
  - interface.md
  - measurements.md
  - extending.md
  - architecture.md

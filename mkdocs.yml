site_name: cvxpy-symmetry
theme: readthedocs
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            members_order: source
            filters: ["!^_"]
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - How to:
      - An existing script: existing-script.md
      - Finding the symmetry: auto.md
      - Reduction without a group: closure.md
      - My symmetry was refused: refusals.md
      - Groups: groups.md
      - Quantum channels: channels.md
      - Invariant variables: invariant-variables.md
      - Large relaxations: large.md
      - Sweeps and clusters: clusters.md
      - SDPA and SeDuMi files: files.md
      - The command line: command.md
      - Coming from RepLAB: replab.md
  - Problems in operators:
      - Relaxations: operators.md
      - The method: operators-method.md
      - Moments by orbits: orbits.md
      - Coming from ncpol2sdpa: ncpol2sdpa.md
  - Bell inequalities:
      - Bounds and relaxations: bell.md
      - Strategies: strategies.md
      - Certified bounds: certificates.md
      - Entropies: entropy.md
      - A given dimension: dimension.md
      - Coming from toqito: toqito.md
  - Reference:
      - Mathematics: mathematics.md
      - Decompositions: decomposition.md
      - Solvers: solvers.md
      - Accuracy: accuracy.md
      - Formats of certificates: certificate-formats.md
      - API: api.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md

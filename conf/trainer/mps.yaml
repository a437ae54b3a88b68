defaults:
  - default

accelerator: mps

# The same pins as `make figures`, for conda: run `conda env create` in the checkout. Untested with conda itself.
name: afrelay
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements/figures.txt
      - -e .

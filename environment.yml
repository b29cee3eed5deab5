# The same pins as make's own environment, for conda or micromamba. Create it in the checkout.
name: afrelay
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - make
  - pip
  - pip:
      - -r requirements/figures.txt
      - -r requirements/test.txt
      - -r requirements/lab.txt
      - -e .
variables:
  AFRELAY_ENVIRONMENT: conda # by this mark make knows the environment, whatever its name

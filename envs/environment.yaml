# From the checkout's top folder: conda env create --file envs/environment.yaml
# The rules know the environment by this name.
name: stagesurv
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - --requirement requirements.txt
      - ..

# dagster dev -w workspace.yaml shows the project in TRUEUP_PROJECT, or else the one in demo/.
load_from:
  - python_module:
      module_name: trueup.pipelines.definitions

"""How `python3 bootstrap.py jupyter lab` opens the course."""

from pathlib import Path

config = get_config()  # noqa: F821
# Lessons link to the source and the docs, and JupyterLab opens nothing above its root.
config.ServerApp.root_dir = str(Path(__file__).parents[2])
config.LabApp.default_url = "/lab/tree/notebooks/README.md"

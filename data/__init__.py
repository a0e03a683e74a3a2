"""The demo survey and the project template. Every figure in them is simulated."""

from trueup.data.projects import demo_truth, write_demo, write_template

__all__ = ["demo_truth", "write_demo", "write_template"]

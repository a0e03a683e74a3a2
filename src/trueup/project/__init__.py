"""From a project's folder to the tables that its release starts from.

`folder` has the settings and finds the files, and `delivery` makes clean tables of them. That
applies the `corrections` and the dates of the `classifications`. `history` finds the last release.
"""

from trueup.project.folder import SETTINGS_FILE, Delivery, Project, release_month, require_folder

__all__ = ["SETTINGS_FILE", "Delivery", "Project", "release_month", "require_folder"]

"""Turn X-13's spec files into settings."""

from trueup.x13_specs.translation import Translation, as_toml, translate

__all__ = ["Translation", "as_toml", "translate"]

"""How every page is filled in."""

from collections.abc import Callable
from functools import cache

import jinja2


@cache
def page_template(package: str, name: str, **filters: Callable[..., object]) -> jinja2.Template:
    """Load a package's template. It escapes all text, and refuses a name that it is not given."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(filters)
    return environment.get_template(name)

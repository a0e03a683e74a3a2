"""What every use of DuckDB shares: its settings, and the quoting of users' text."""

Configuration = dict[str, str | bool | int | float | list[str]]


def offline(**more: str | int) -> Configuration:
    """Configure a connection that fetches no extension, sees no Python name and spills nowhere."""
    return {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "python_enable_replacements": False,
        "temp_directory": "",
        **more,
    }


def identifier(name: str) -> str:
    """Quote the name of a table or a column."""
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Quote text, where a statement takes no parameter."""
    return "'" + text.replace("'", "''") + "'"

"""One pure function per stage of a release: tables and settings in, tables out."""

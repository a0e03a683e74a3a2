"""A survey's series beside related series, whose movements it shares in part."""

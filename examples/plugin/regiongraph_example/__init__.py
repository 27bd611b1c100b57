"""A plugin for regiongraph, to copy from. pyproject.toml registers its two classes."""

"""`python -m regiongraph`, for when the command is not on the path."""

from regiongraph.cli import main

if __name__ == "__main__":
    main()

"""`regiongraph convert`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from regiongraph.cli import options, terminal
from regiongraph.cli.model_source import ModelSource, takes_model
from regiongraph.errors import InputError
from regiongraph.formats.dispatch import FORMATS, format_to_write, write


@takes_model
def convert(
    source: ModelSource,
    out: Annotated[
        Path | None,
        typer.Argument(
            metavar="OUT", readable=False, help="The file to write; its extension names the format."
        ),
    ] = None,
    to: Annotated[
        str | None, typer.Option(metavar="F", help="OUT's format, whatever its extension.")
    ] = None,
) -> None:
    """Write a model in another format."""
    if out is None and source.lattice:  # With no FILE, the one path given is OUT.
        out, source = source.file, replace(source, file=None)
    if out is None:
        raise InputError("name the file to write: regiongraph convert MODEL OUT")
    options.check_output(out, source.file)
    name = format_to_write(source.model, out, to)
    write(source.model, out, name)
    terminal.print_summary(
        [*source.summary(), ("wrote", f"{out}: {FORMATS[name].MEANING}  (format {name})")]
    )

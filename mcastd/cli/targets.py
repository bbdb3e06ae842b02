"""What `whatif`, `drain` and `undrain` are about: the arguments A and B, or a plane."""

import click

from mcastd.model.planes import PLANES

plane_option = click.option(
    "--plane",
    type=click.Choice(PLANES, case_sensitive=False),
    help="Every switch and link of this plane, in place of A.",
)


def target(a: str | None, b: str | None, plane: str | None) -> dict[str, object]:
    """Return the fields by which a request names its target."""
    if (a is None) == (plane is None):
        raise click.UsageError("Give either A, which is a switch or SWITCH:PORT, or --plane.")
    return {"plane": plane} if plane else {"a": a, "b": b}

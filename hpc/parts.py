"""𝓛 without a solver around it. Not in common.py, whose users may launch ranks and so avoid MPI."""

from floqsparse.liouville import Layout, liouvillian
from floqsparse.model.generator import Generator


def parts_of(model, form="kernel"):
    """The layout without sectors, the generator and the Liouvillian."""
    layout = Layout.whole(model.dimension, model.comm)
    generator = Generator(model, layout.sectors)
    return layout, generator, liouvillian(generator, layout, form)

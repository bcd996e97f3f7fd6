"""`python -m tests.cuda.harness`: the harness's own commands."""

import click

from tests.cuda.harness import cupy_on_cpu


@click.group()
def main():
    """Compile and run the CUDA path with no GPU."""


@main.command()
@click.argument("names", nargs=-1)
def resources(names):
    """Print the registers, and the bytes of memory, that the kernels need (all, by default)."""
    from gpupol.backend.cuda_program import source_of
    from gpupol.ops import all_kernels
    from tests.cuda.harness import nvrtc

    kernels = {kernel.name: kernel for kernel in all_kernels()}
    if unknown := set(names) - set(kernels):
        raise click.UsageError(f"No kernel {min(unknown)}. There are: {', '.join(kernels)}.")
    row = "{:<28}{:<8}{:>10}{:>8}{:>8}{:>9}".format
    click.echo(row("kernel", "GPU", *nvrtc.Resources._fields))
    for name in names or kernels:
        for architecture in nvrtc.architectures():
            needs = nvrtc.resources(source_of(kernels[name]), name, architecture)
            click.echo(row(name, f"sm_{architecture}", *needs))


@main.command(context_settings={"ignore_unknown_options": True}, add_help_option=False)
@click.argument("arguments", nargs=-1)
def gpupol(arguments):
    """Run a gpupol command on the emulated GPU, unless there is a real one."""
    faults = cupy_on_cpu.install().faults if cupy_on_cpu.is_needed() else []
    from gpupol import cli

    try:
        cli.main(arguments)
    finally:
        if faults:
            raise faults[0]


main()

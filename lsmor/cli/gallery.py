"""The command ``lsmor gallery``."""

import ast
import inspect
from contextlib import suppress
from typing import Any

import click

import lsmor
from lsmor.cli import console, options, values, wording


@click.command()
@click.argument("name", required=False)
@click.argument("settings", nargs=-1, callback=values.assignments, metavar="[KEY=VALUE]...")
@click.option("--output", "-o", metavar="FILE", help="Where to save the model.")
@options.as_json
def gallery(name: str | None, settings: dict[str, str], output: str | None, as_json: bool) -> None:
    """Write the example model NAME, or list the examples and their settings.

    \b
      lsmor gallery convection_diffusion size=200 wind=50,10 -o wind.mat
    """
    with console.guarded():
        makers = {key: getattr(lsmor.gallery, key) for key in lsmor.gallery.__all__}
        defaults = {
            key: {p.name: p.default for p in inspect.signature(maker).parameters.values()}
            for key, maker in makers.items()
        }
        if name is None:
            _list_examples(defaults, as_json)
            return
        name = name.replace("-", "_")
        if name not in makers:
            raise click.UsageError(f"There is no model {name!r}. Choose from {', '.join(makers)}.")
        if unknown := settings.keys() - defaults[name].keys():
            known = ", ".join(defaults[name])
            raise click.UsageError(f"{name} has no setting {min(unknown)!r}. It has {known}.")
        if output is None:
            raise click.UsageError(f"Say where to save the model, such as --output {name}.mat.")
        from lsmor.cli import describing, paths
        from lsmor.io import saving

        paths.check_output(output, [])
        model = makers[name](**{k: _setting(k, v, defaults[name][k]) for k, v in settings.items()})
        saved = saving.write(model, output)
    record = {key: getattr(model, key) for key in ("order", "inputs", "outputs")}
    if as_json:
        console.print_json(record | {"output": output, "files": saved})
    else:
        console.print_table(
            name, [("size", describing.title(record)), ("saved", wording.files(output, saved))]
        )


def _list_examples(defaults: dict[str, dict[str, Any]], as_json: bool) -> None:
    if as_json:
        console.print_json(defaults)
        return
    for name, settings in defaults.items():
        pairs = (
            f"{key}={str(value).strip('()').replace(' ', '')}" for key, value in settings.items()
        )
        console.echo(f"{name:<22}{' '.join(pairs)}")


def _setting(key: str, text: str, default: Any) -> Any:
    if isinstance(default, bool):
        return click.BOOL.convert(text, None, None)
    with suppress(ValueError, SyntaxError):
        return ast.literal_eval(text)
    raise click.UsageError(f"{key}={text} is not a number. The default is {default}.")

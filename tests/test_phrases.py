"""The command line prints messages as they are, so none may spell an option as Python does."""

import ast
import re
from pathlib import Path

import lsmor

PACKAGE = Path(lsmor.__file__).parent
# As in: Use method="bt". Give band= for another range. Pass names={'M': None}.
SPELLED = re.compile(
    r'\s(method|solver|unstable|physics)="'
    r"|\s(band|names|inputs|outputs|ranges|mesh|rayleigh)=[\s,.({]"
    r"|(^|\s(field|per_channel|two_sided|match_dc))=True[\s,.]"
)


def spelled_options(source):
    """Docstrings are for Python, and so is the first argument of `worded`."""
    nodes = list(ast.walk(ast.parse(source)))
    exempt = [node.value for node in nodes if isinstance(node, ast.Expr)]
    exempt = [node for node in exempt if isinstance(node, ast.Constant)]
    calls = (node for node in nodes if isinstance(node, ast.Call))
    exempt += [call.args[0] for call in calls if getattr(call.func, "id", "") == "worded"]
    skipped = {part for node in exempt for part in ast.walk(node)}
    texts = (node for node in nodes if isinstance(node, ast.Constant) and node not in skipped)
    return [node.value for node in texts if SPELLED.search(str(node.value))]


def test_a_spelled_option_is_noticed():
    assert spelled_options("""warn(f'It has {n} poles. Use method="bt".')""")
    assert not spelled_options("""warn(worded("Give band=(0, 1).", "Give --band."))""")


def test_messages_name_options_through_phrases():
    sources = {
        path: path.read_text(encoding="utf-8")
        for path in PACKAGE.rglob("*.py")
        if path.parent.name != "interop"  # no command reaches it
    }
    found = {
        str(path): texts
        for path, source in sources.items()
        if SPELLED.search(source) and (texts := spelled_options(source))
    }
    assert not found, "Use option() or worded() from lsmor.phrases."

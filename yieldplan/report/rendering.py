"""Filling the templates. The planners' page overlays them with its own frame."""

from datetime import UTC, datetime
from importlib.metadata import version

from jinja2 import BaseLoader, ChoiceLoader, Environment, PackageLoader, StrictUndefined

from yieldplan.report import wording


def templates(*overlays: BaseLoader) -> Environment:
    environment = Environment(
        loader=ChoiceLoader([*overlays, PackageLoader("yieldplan.report")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"wording": wording, "stamp": _stamp}
    environment.filters["advice"] = str  # a warning names flags, for which the page has fields
    return environment


def render(template: str, **context: object) -> bytes:
    return templates().get_template(template).render(context).encode(errors="replace")


def _stamp() -> str:
    return f"yieldplan {version('yieldplan')}, {datetime.now(UTC):%Y-%m-%d %H:%M} UTC"

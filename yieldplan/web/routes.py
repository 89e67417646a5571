"""The page's addresses. All lie side by side and link relatively, so any path prefix works."""

from typing import NamedTuple
from urllib.parse import urlencode


class Screen(NamedTuple):
    """`view` is a function in `screens/`, by name, since only the page's processes import those."""

    view: str
    posts: bool = False
    uploads: bool = False
    writes: bool = False


SCREENS = {
    "": Screen("models.listing"),
    "model": Screen("models.yield_model"),
    "record": Screen("models.track_record"),
    "fit": Screen("models.fit"),
    "new": Screen("histories.new_model", posts=True, uploads=True, writes=True),
    "order": Screen("orders.order_form"),
    "plan": Screen("orders.plan"),
    "orders": Screen("order_files.plans", posts=True, uploads=True),
    "empty-orders": Screen("order_files.empty_sheet"),
    "runs": Screen("runs.listing"),
    "report": Screen("runs.report", posts=True, writes=True),
    "correct": Screen("runs.correct", posts=True, writes=True),
}


def link(screen: str, /, **values: object) -> str:
    """Names go in the query, where a model may be called `..` or `a/b`."""
    query = urlencode({name: value for name, value in values.items() if value not in (None, "")})
    return f"./{screen}{'?' if query else ''}{query}"

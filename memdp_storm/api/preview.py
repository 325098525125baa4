"""A model in a notebook."""

from html import escape

from memdp_storm.api.builder import Builder
from memdp_storm.api.member_list import is_listable
from memdp_storm.api.reports.report import environments_text, model_title
from memdp_storm.export.picture import model_html
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import MemdpError
from memdp_storm.support.tables import figure

_SECONDS = 2  # for the build; a longer wait would make a notebook seem to hang


def preview(builder: Builder, budget: Budget) -> str:
    """As HTML. A notebook shows a model unasked, so only a quick build is waited for."""
    source = builder.source
    if not is_listable(source):
        return figure(model_title(source.name, builder.statistics()), "They are too many to list.")
    try:
        model = builder.whole(budget.within(_SECONDS))
    except MemdpError:
        return figure(model_title(source.name, builder.statistics()), escape(environments_text(source.environments)))
    return model_html(model, model_title(source.name, builder.statistics()))

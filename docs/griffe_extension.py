"""Makes the API reference spell out the options that several tools have, as `help` does."""

import griffe

from gisspatialstats.analysis.common_options import spelled_out


class CommonOptions(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: object) -> None:
        if func.docstring:
            func.docstring.value = spelled_out(func.docstring.value)

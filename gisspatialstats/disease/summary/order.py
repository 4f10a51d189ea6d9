"""The order of the summary's sentences."""

from typing import NamedTuple

from gisspatialstats.disease.followup import FollowUp
from gisspatialstats.disease.summary import followup
from gisspatialstats.report.atlas import Atlas


class Sentences(NamedTuple):
    """The sentences that need no draws. The others are written only when a summary is wanted."""

    latest_map: list[str]
    over_time: list[str]
    effects: list[str]
    regional_trend: str

    def text(self, follow_up: FollowUp, atlas: Atlas, factor: float) -> str:
        """Write the summary. ``factor`` converts the table's rates to the atlas's."""
        lines = [
            *self.latest_map,
            followup.excess(follow_up, atlas),
            followup.ranks(follow_up, atlas),
            followup.regions(follow_up, atlas, factor),
            self.regional_trend,
            *followup.gaps(follow_up, atlas),
            *self.effects,
            *self.over_time,
            followup.forecast(follow_up, atlas, factor),
        ]
        return "\n".join(filter(None, lines))

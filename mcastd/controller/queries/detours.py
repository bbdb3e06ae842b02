"""What the views, the diagnostics and the checks may ask about detours."""

from mcastd.controller.components import Components
from mcastd.engine.algorithms.detour import Path
from mcastd.engine.streams import Leg
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link


class DetourQueries:
    """A read-only view of the ways round links that switches take by themselves. Each link here is one direction."""

    def __init__(self, components: Components) -> None:
        self._model = components.model
        self._table = components.model.detours
        self._groups = components.switch_groups

    def are_on(self, switch: SwitchId) -> bool:
        """Return whether a switch takes detours, and carries them."""
        return switch in self._table.switches

    def lack_of(self, switch: SwitchId) -> str | None:
        """Return why a switch can't have detours, if it can't."""
        return self._groups.lacking.get(switch)

    def of(self, link: Link) -> Path | None:
        detour = self._table.of(link)
        return detour.path if detour else None

    def lacks_room(self, link: Link) -> bool:
        """Return whether a link's detour is closed to the streams that reserve bandwidth."""
        return link.tail_end() in self._table.without_room

    def open_to(self, leg: Leg) -> dict[Link, Path]:
        """Return the detour that a leg would take round each link of its active tree, where it would take one."""
        engine = self._model.engine
        tag = engine.active_tag(leg)
        links = engine.active_tree(leg).links
        return {link: detour.path for link in links if (detour := self._table.taken_by(leg, tag, link))}

    def in_use(self, leg: Leg) -> dict[Link, Path]:
        """Return the detours that carry a leg round dead links just now."""
        if not self._model.engine.is_detoured(leg):
            return {}
        is_up = self._model.links.is_up
        return {link: path for link, path in self.open_to(leg).items() if not is_up(link.canonical())}

"""What it means for a verdict that a switch is disconnected: the daemon hears no report or new stream from it."""

from mcastd.controller.queries import Queries
from mcastd.diagnostics.why.inquiry import Verdict
from mcastd.model.ports import Port
from mcastd.model.words import some

_CHECK = "check OVS and the control network, or if an adoption was reverted, adopt the bridge again"


def with_switches(queries: Queries, verdict: Verdict, port: Port | None) -> Verdict:
    """Correct a verdict that no join or no sender was heard, if a disconnected switch may be why.

    `port` is the viewer's, if that is known.
    """
    if verdict.cause not in ("no-join", "no-source"):
        return verdict
    if verdict.cause == "no-join" and port:
        if queries.is_connected(port.switch):
            return verdict
        switch = queries.switch_name(port.switch)
        reason = f"{switch} is not connected to the daemon, so no join on {queries.describe(port)} can be heard"
        return verdict._replace(cause="no-path", reason=reason, advice=f"Reconnect {switch}: {_CHECK}")
    missing = [queries.switch_name(switch) for switch in queries.switches() if not queries.is_connected(switch)]
    is_sender_known = verdict.cause == "no-source" and verdict.stream is not None
    if not missing or is_sender_known:
        return verdict
    who = "host" if verdict.cause == "no-join" else "sender"
    reason = f"{verdict.reason}. {some(missing)} {'is' if len(missing) == 1 else 'are'} not connected to the daemon"
    advice = [verdict.advice, f"If the {who} is on a disconnected switch, {_CHECK}"]
    return verdict._replace(reason=reason, advice=". ".join(filter(None, advice)))

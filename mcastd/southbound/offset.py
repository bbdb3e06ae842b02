"""Sharing a switch: inside the daemon its tables count from 0, and on the wire from `openflow.first_table`."""

from dataclasses import replace

from mcastd.forwarding.entries import Flow
from mcastd.southbound.codec import messages
from mcastd.southbound.codec.messages import Message


def shift(flow: Flow, by: int) -> Flow:
    return flow._replace(table=flow.table + by, goto=None if flow.goto is None else flow.goto + by) if by else flow


def shift_back(message: Message, by: int) -> Message:
    match message:
        case messages.PacketIn(table=table):
            return replace(message, table=table - by)
        case messages.FlowRemoved(flow):
            return replace(message, flow=shift(flow, -by))
        case messages.FlowsReply(flows=flows):
            return replace(message, flows=[(shift(flow, -by), packets) for flow, packets in flows])
    return message

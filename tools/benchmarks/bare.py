"""A bare os-ken application: it answers each packet-in with one flow-mod, and doesn't even parse the packet."""

import sys
from typing import Any

from os_ken import cfg
from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller import controller, ofp_event  # noqa: F401 (the first defines the options)
from os_ken.controller.handler import MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3


class Bare(OSKenApp):  # type: ignore[misc]
    OFP_VERSIONS = (ofproto_v1_3.OFP_VERSION,)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_packet_in(self, event: Any) -> None:
        switch, port = event.msg.datapath, event.msg.match["in_port"]
        parser = switch.ofproto_parser
        output = parser.OFPInstructionActions(ofproto_v1_3.OFPIT_APPLY_ACTIONS, [parser.OFPActionOutput(port)])
        switch.send_msg(
            parser.OFPFlowMod(switch, table_id=3, match=parser.OFPMatch(in_port=port), instructions=[output])
        )


if __name__ == "__main__":
    cfg.CONF(["--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", sys.argv[1]], default_config_files=[])
    AppManager.run_apps(["tools.benchmarks.bare", "os_ken.controller.ofp_handler"])

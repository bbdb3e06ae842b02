# Alert rules for Prometheus. They assume one fabric, whose daemons are scraped under the job "mcastd".
groups:
  - name: mcastd
    rules:
      - alert: McastdNoActiveDaemon
        expr: absent(mcastd_role{role="active"} == 1)
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: No mcastd is active
          description: Streams go on, but nobody can join, and only detours protect them. Check the daemons, and etcd.

      - alert: McastdCriticalAlarm
        expr: mcastd_alarms{severity="critical"} > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} critical alarms of the kind {{ $labels.kind }}"
          description: "Viewers are losing streams. See mcastctl alarms --kind {{ $labels.kind }}."

      # The kinds that are left out have rules of their own below.
      - alert: McastdAlarm
        expr: mcastd_alarms{severity="warning", kind!~"link-down|link-mtu|switch-down|rival-controller|unprotected|no-source"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} alarms of the kind {{ $labels.kind }}"
          description: "See mcastctl alarms --kind {{ $labels.kind }}."

      - alert: McastdGroupsWithoutSender
        expr: mcastd_alarms{kind="no-source"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Groups have viewers, and no sender
          description: See mcastctl alarms --kind no-source.

      - alert: McastdDown
        expr: up{job="mcastd"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: See journalctl -u mcastd there.

      - alert: McastdEtcdUnreachable
        expr: mcastd_etcd_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} can't reach etcd"
          description: Joins and drains can't be stored, and it can't be elected. mcastctl status gives the error.

      - alert: McastdRegistryUnreachable
        expr: mcastd_nmos_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} can't follow its NMOS registry"
          description: Its channels stay as they were last heard. mcastctl status gives the error.

      - alert: McastdSwitchDisconnected
        expr: mcastd_switches{state="disconnected"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} switches have no connection to {{ $labels.instance }}"
          description: They go on forwarding, but take no changes. See mcastctl switches.

      - alert: McastdLinkDown
        expr: mcastd_links{state="down"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} links are down, and not drained"
          description: See mcastctl links.

      - alert: McastdLinksFlapping
        expr: increase(mcastd_link_failures_total[10m]) > 10
        labels: {severity: warning}
        annotations:
          summary: Links keep failing
          description: mcastctl events names them. Drain a link that flaps.

      - alert: McastdViewersCutOff
        expr: sum without (state) (mcastd_streams{state=~"partial|refused"}) > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} streams don't reach all of their viewers"
          description: mcastctl streams names the viewers, and mcastctl why gives the cause.

      - alert: McastdStreamsUnprotected
        expr: mcastd_streams_unprotected > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} streams have a link that their backups, detours or other colour don't cover"
          description: See mcastctl risks.

      - alert: McastdLinkNearlyFull
        expr: mcastd_link_utilization_ratio > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.switch }}:{{ $labels.port }} sends at {{ $value | humanizePercentage }} of its capacity"
          description: Give the streams a bandwidth, so that they are placed where there is room.

      - alert: McastdSlowFailovers
        expr: histogram_quantile(0.9, rate(mcastd_failover_confirmed_seconds_bucket[15m])) > 1
        labels: {severity: warning}
        annotations:
          summary: Failovers take over a second to be confirmed
          description: mcastctl events shows whether streams had backups, or had to be repaired.

      - alert: McastdEntriesRepaired
        expr: increase(mcastd_audit_repairs_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Something else changes mcastd's entries
          description: The audit put them right. mcastctl events names the switch.

      - alert: McastdTableFull
        expr: increase(mcastd_full_tables_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A switch's table is full, so streams go without backups
          description: See mcastctl switches.

      - alert: McastdLoopLagging
        expr: histogram_quantile(0.99, rate(mcastd_event_loop_lag_seconds_bucket[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} runs late, which would delay a failover"
          description: Check that it has a core to itself.

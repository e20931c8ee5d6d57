# Example alert rules. Name this file under `rule_files` in prometheus.yml, and scrape the address
# in the AS file's `metrics` section. When one fires, `graft doctor` on that machine says why.
groups:
  - name: graft
    rules:
      - alert: GraftProcessDown
        expr: graft_child_up == 0 or increase(graft_child_restarts_total[10m]) > 3
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.name }} of {{ $labels.isd_as }} is down or keeps restarting"

      - alert: GraftLinkDown
        expr: router_interface_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Interface {{ $labels.interface }} to {{ $labels.neighbor_isd_as }} is down"

      - alert: GraftLinkFlapping
        expr: increase(router_bfd_state_changes_total[15m]) > 10
        labels: {severity: warning}
        annotations:
          summary: "BFD keeps changing state on interface {{ $labels.interface }}"

      - alert: GraftLinkSlowMode
        expr: graft_link_mode{mode="generic"} == 1
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "Interface {{ $labels.interface }} runs in generic XDP mode"

      - alert: GraftBadMacs
        expr: rate(router_dropped_pkts_total{reason="bad_mac"}[5m]) > 10
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Forged hop fields, or differing keys, on interface {{ $labels.interface }}"

      - alert: GraftBeaconsNotTaken
        expr: graft_beaconing_link_served == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.neighbor_isd_as }} takes no beacons"

      - alert: GraftCoreUnreachable
        expr: graft_core_ases > 0 and graft_core_ases_reached == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.isd_as }} has no beacon from any core AS"

      - alert: GraftCertificateExpiring
        expr: trustengine_signer_expiration_time_second - time() < 12 * 3600
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The AS certificate of {{ $labels.isd_as }} has under 12 hours left"

      - alert: GraftTrcExpiring
        expr: trustengine_latest_trc_not_after_time_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The TRC of {{ $labels.isd_as }}'s ISD has under 30 days left"

      - alert: GraftStoreFailing
        expr: increase(graft_store_failures_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.isd_as }} cannot write its state; is the disk full?"

# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="newspump",instance="a"}', values: 1 0x30 }
    alert_rule_test:
      - { alertname: NewspumpDown, eval_time: 4m }
      - alertname: NewspumpDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: critical, job: newspump, instance: a }
            exp_annotations:
              summary: "newspump does not answer on a."
  - interval: 1m
    input_series:
      - { series: "newspump_last_run_timestamp_seconds", values: 0x90 }
    alert_rule_test:
      - { alertname: NewspumpRunsStopped, eval_time: 60m }
      - alertname: NewspumpRunsStopped
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: "No run has ended for an hour."
  - interval: 1m
    input_series:
      - { series: "newspump_queue_writable", values: 1 0x30 }
    alert_rule_test:
      - { alertname: NewspumpQueueUnwritable, eval_time: 2m }
      - alertname: NewspumpQueueUnwritable
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: "The queue cannot be written: look for a full disk or a lost broker."
  - interval: 1m
    input_series:
      - series: 'newspump_peer_health_since_timestamp_seconds{peer="alpha",health="trouble",cause="down"}'
        values: 60x9 stale
      - series: 'newspump_peer_health_since_timestamp_seconds{peer="alpha",health="trouble",cause="no_progress"}'
        values: _x10 60x20
      - series: 'newspump_peer_health_since_timestamp_seconds{peer="beta",health="waiting",cause="paused"}'
        values: 60x30
      - series: 'newspump_source_health_since_timestamp_seconds{source="/spool",health="trouble",cause="unreadable"}'
        values: 60x30
    alert_rule_test:
      - { alertname: NewspumpPeerTrouble, eval_time: 15m }
      - alertname: NewspumpPeerTrouble
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, peer: alpha, health: trouble, cause: no_progress }
            exp_annotations:
              summary: "alpha is in trouble (no_progress): see newspump status alpha."
      - { alertname: NewspumpSourceTrouble, eval_time: 15m }
      - alertname: NewspumpSourceTrouble
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, source: /spool, health: trouble, cause: unreadable }
            exp_annotations:
              summary: "/spool is in trouble (unreadable): see newspump status."
  - interval: 1m
    input_series:
      - { series: 'newspump_backlog_oldest_timestamp_seconds{peer="alpha"}', values: 60x90 }
      - { series: 'newspump_backlog_oldest_timestamp_seconds{peer="empty"}', values: 0x90 }
      - { series: 'newspump_backlog_oldest_timestamp_seconds{peer="delayed"}', values: 60x90 }
      - { series: 'newspump_peer_health{peer="delayed",health="waiting"}', values: 1x90 }
    alert_rule_test:
      - { alertname: NewspumpBacklogOld, eval_time: 65m }
      - alertname: NewspumpBacklogOld
        eval_time: 80m
        exp_alerts:
          - exp_labels: { severity: warning, peer: alpha }
            exp_annotations:
              summary: "Articles for alpha have waited for over an hour."
  - interval: 1m
    input_series:
      - { series: 'newspump_articles_total{peer="alpha",outcome="expired"}', values: 0x10 7x10 }
    alert_rule_test:
      - { alertname: NewspumpArticlesExpiring, eval_time: 9m }
      - alertname: NewspumpArticlesExpiring
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, peer: alpha, outcome: expired }
            exp_annotations:
              summary: "Articles for alpha expire unsent."
  - interval: 1m
    input_series:
      - { series: newspump_source_gaps_total, values: 0x10 1x10 }
    alert_rule_test:
      - { alertname: NewspumpSourceGap, eval_time: 9m }
      - alertname: NewspumpSourceGap
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "A source has lost its place, and articles may have been skipped: see newspump status."
  - interval: 1m
    input_series:
      - { series: 'newspump_articles_total{peer="alpha",outcome="missing"}', values: 0x10 400x10 }
      - { series: 'newspump_articles_total{peer="beta",outcome="missing"}', values: 0+1x20 }
    alert_rule_test:
      - alertname: NewspumpArticlesMissing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, peer: alpha, outcome: missing }
            exp_annotations:
              summary: "Many articles for alpha are missing: is the whole spool mounted?"
  - interval: 1m
    input_series:
      - { series: "newspump_reload_failed", values: 0 1x10 }
      - { series: "newspump_reload_needed", values: 0 1x70 }
    alert_rule_test:
      - { alertname: NewspumpReloadFailed, eval_time: 4m }
      - alertname: NewspumpReloadFailed
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "feeds.toml has a mistake, and the last good settings are in force: see newspump check."
      - { alertname: NewspumpReloadNeeded, eval_time: 59m }
      - alertname: NewspumpReloadNeeded
        eval_time: 65m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "feeds.toml has changed, and newspump has not been reloaded."

groups:
  - name: newspump
    rules:
      - alert: NewspumpDown
        expr: up{job="newspump"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "newspump does not answer on {{ $labels.instance }}."
      - alert: NewspumpRunsStopped
        expr: time() - newspump_last_run_timestamp_seconds > 3600
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "No run has ended for an hour."
      - alert: NewspumpQueueUnwritable
        expr: newspump_queue_writable == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The queue cannot be written: look for a full disk or a lost broker."
      # These two go by the time that newspump gives, since "for" would start again whenever the cause changes.
      - alert: NewspumpPeerTrouble
        expr: time() - newspump_peer_health_since_timestamp_seconds{health="trouble"} > 900
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.peer }} is in trouble ({{ $labels.cause }}): see newspump status {{ $labels.peer }}."
      - alert: NewspumpSourceTrouble
        expr: time() - newspump_source_health_since_timestamp_seconds{health="trouble"} > 900
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.source }} is in trouble ({{ $labels.cause }}): see newspump status."
      - alert: NewspumpBacklogOld
        expr: time() - (newspump_backlog_oldest_timestamp_seconds > 0) > 3600 unless ignoring (health) newspump_peer_health{health="waiting"} == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Articles for {{ $labels.peer }} have waited for over an hour."
      - alert: NewspumpArticlesExpiring
        expr: increase(newspump_articles_total{outcome="expired"}[30m]) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Articles for {{ $labels.peer }} expire unsent."
      - alert: NewspumpSourceGap
        expr: increase(newspump_source_gaps_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "A source has lost its place, and articles may have been skipped: see newspump status."
      - alert: NewspumpArticlesMissing
        expr: increase(newspump_articles_total{outcome="missing"}[30m]) > 100
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Many articles for {{ $labels.peer }} are missing: is the whole spool mounted?"
      - alert: NewspumpReloadFailed
        expr: newspump_reload_failed == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "feeds.toml has a mistake, and the last good settings are in force: see newspump check."
      - alert: NewspumpReloadNeeded
        expr: newspump_reload_needed == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "feeds.toml has changed, and newspump has not been reloaded."

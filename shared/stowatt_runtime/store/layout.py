"""The keys in Redis. Each event's `places` says which of them it is kept in.

Keys, after the deployment's prefix:

    whole                  string present unless the data has been lost and not yet rebuilt
    whole:paused           string present while a rebuild fills rebuild:TOKEN:…, a second copy
    whole:control          string present once that rebuild has brought back what control needs
    checkpoint:PARTITION/COUNT
                           string with what the partition's last checkpoint covered, and expiring
    compaction-checked     hash   the offset up to which each compacted partition has been checked
    audit-offsets          hash   the same for the audit entries that have been stored
    unpublished            sorted set of the stops and audit entries that wait for Kafka
    partition-counts       string for a gateway that starts while Kafka is away
    site:TENANT/SITE       hash   the latest record, forecasts, schedule, telemetry and ledger day
    ledger:TENANT/SITE     hash   a document for each recent local day
    copied:TENANT/SITE     hash   the revision of each old one that the topic ledger-days has
    history:TENANT/SITE    hash   settled intervals, by UTC day
    readings:TENANT/SITE   hash   the raw readings behind them, by UTC day
    planned:TENANT/SITE    hash   the battery power that was planned, by UTC day
    solar:TENANT/SITE      hash   counts of solar output and curtailment, by UTC day
    history-due:WORK:PARTITION, history-taken:WORK:PARTITION
                           sorted sets of what the history has yet to be given, and since when
    history-swept, history-offsets
                           hashes the day of each partition's last sweep; its backfills' offset
    history-sorting        string present while the history is compacted, and expiring
    history-roots          set    the places at which the history's tables have been made
    prices:TENANT/MARKET   hash   recent prices by UTC day, the currency and the revision
    alerts:TENANT          hash   the latest alert for each subject and code
    acknowledgements:TENANT
                           hash   the same for acknowledgements
    alert-history:TENANT   hash   the latest changes of alerts, with alert-order:TENANT and
                                  alert-subjects:TENANT as indexes
    destinations           hash   webhooks and addresses, with destination-ids:TENANT as an index
    outbox:…                      the messages for them; see `outbox`
    commands:TENANT        hash   the latest override, stop and shadow command for each scope
    leases                 hash   the worker that may write to each partition's devices
    group:TENANT/GROUP, events:TENANT/GROUP, offers:TENANT/GROUP
                           hashes a group's settings, plan and load; its events; its offers
    keys                   hash   API keys by their SHA-256, with keys:TENANT as an index
    openadr-programs, openadr-status, openadr-events
                           hashes by TENANT/PROGRAM, with programs and programs:TENANT as indexes
    openadr-listing:…      string a program's events as its server last listed them, expiring
    audit:TENANT           hash   the latest audit entries, with audit-order:TENANT as an index
    job…, upload…                 studies and their files, which expire
    sites:TENANT, markets:TENANT, followers:TENANT/MARKET, members:TENANT/GROUP,
    active-alerts:TENANT, devices
                           sorted sets of names
    site-labels:TENANT, site-activity:TENANT, site-savings:TENANT, agents:TENANT/lines
                           sorted sets with a line for each site: its id, and after tabs what
                           lists are searched, sorted and counted by, so that no document is read
    devices-at:HOST:PORT   set    the sites that have had a device there
    device-news            sorted set of the records that are not yet in those sets
    devices-indexed        string present once all earlier records are
    edge-sites:TENANT, edge-keys:TENANT/SITE
                           sorted sets of the sites with `control: edge`, and of each one's keys
    agents:TENANT          hash   each site's latest connection of an edge agent
    edge-news              sorted set of those sites, by when they last had news for their agent
    gateway:ID             string whose time to live tells when that gateway last served agents
    lock:…                 string held while a site is saved, and expiring
    totals:TENANT/now, totals:TENANT/DAY
                           hashes of fleet sums
"""

WHOLE = "whole"
PAUSED = ":paused"
"""Follows the name of a marker, such as `WHOLE`, and overrules it."""
CONTROL = ":control"
"""Follows it too, and overrules both for the work that keeps the batteries under control."""
STAGING = "rebuild:"
CHECKED = "compaction-checked"
UNPUBLISHED, AUDIT_OFFSETS = "unpublished", "audit-offsets"
OUTBOX = "outbox:"
HISTORY_SORTING = "history-sorting"
HISTORY_SWEPT, HISTORY_OFFSETS, HISTORY_ROOTS = "history-swept", "history-offsets", "history-roots"

NOT_FROM_TOPICS = (UNPUBLISHED, OUTBOX, "clock:", "leases", "agents:", "edge-news")
"""The starts of the keys that a rebuild leaves alone, as it does all that expire."""

SITE_KEYS = ("site", "ledger", "copied", "history", "readings", "planned", "solar")
"""What goes when a site is deleted."""

TOTALS_SCALE = 1_000_000
"""Totals are whole millionths, so that adding and taking away never drifts."""

"""Every recording that a later version changes on purpose, with the reason.

A pattern is matched, as by `fnmatch`, against the place that a failing test prints: the release,
the command, call or file, and the path to the value. Keep it narrow, and test the right value
elsewhere. Each change since 049547d also has an entry in CHANGELOG.md.
"""

CORRECTED = {
    "A vertex's words counted the messages just sent, or a synchronizer that it lacks.": [
        "979ea36 *--protocol echo*/words/*",
        "979ea36 Flood, */words/[sb]",
        "979ea36 params/words/[sb]",
        "979ea36 trace-echo.jsonl.gz/*/words/*",
    ],
    "A sweep's bounds paid for synchronizing the last round, which no run does.": [
        "979ea36 sweep/*/time_bound",
        "979ea36 sweep/*/messages_bound",
        "665ac0d the paper/runs/*/time_bound",
        "665ac0d the paper/runs/*/messages_bound",
    ],
    "A sweep now chooses the direct engine, which does not measure a synchronizer's words.": [
        "979ea36 sweep/*/engine",
        "979ea36 sweep/*/most_words",
    ],
}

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
    "A comprehension that waits took a word more on Python 3.11 than on later versions.": [
        "049547d run * --protocol own.py:Patient */words/[1s]",
        "049547d awaits.jsonl.gz/trace/38/result/words/s",
    ],
    "A sweep's bounds paid for synchronizing the last round, which no run does.": [
        "979ea36 sweep/*/time_bound",
        "979ea36 sweep/*/messages_bound",
        "665ac0d the paper/runs/*/time_bound",
        "665ac0d the paper/runs/*/messages_bound",
    ],
    "A sample of a vertex's words can miss the peak, so it is no longer a check that holds.": [
        "*/checks/words of a vertex",
        "*/checks/set-up: words of a vertex",
        "665ac0d sweep-graphs/*/checks",
        "665ac0d the paper/runs/kite * beta sampled/checks",
        "665ac0d the paper/runs/kite * gamma sampled/checks",
    ],
    "The direct engine left a synchronizer's words out. It now counts them, or gives none.": [
        "665ac0d sweep-class/*/most_words",
        "665ac0d sweep-class/*/words_per_port",
        "665ac0d sweep-files/*/most_words",
        "665ac0d sweep-files/*/words_per_port",
        "049547d sweep/*/most_words",
        "049547d sweep/*/words_per_port",
        "* --engine direct*/json/?/words under a synchronizer",
        "* --engine direct*/json/?/words under a synchronizer/*",
        "* --measure-state every-round *--engine direct*/checks/words of a vertex/measured",
        "* --measure-state every-round *--engine direct*/only_timed",
        # The note that said so.
        "665ac0d * --engine direct*/json/?/notes",
    ],
    "A sweep now chooses the direct engine, which does not measure a synchronizer's words.": [
        "979ea36 sweep/*/engine",
        "979ea36 sweep/*/most_words",
    ],
    "A search failed a timeout of 1 by a message that took longer than the model allows.": [
        "665ac0d explore * --exhaustive * --synchronizer timeout:1/*",
    ],
    "A search's JSON gave a flag's parameter as text, and now has its type, as a run's does.": [
        "* explore *--param *--exhaustive*/params/*",
        "* explore *--exhaustive *--param */params/*",
    ],
}

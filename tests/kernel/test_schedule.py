import pytest
from helpers import run_with

import distflow
from distflow.graph.families import generate


class Listener(distflow.EventProtocol):
    def on_start(self):
        self.heard = []
        self.halt()
        if self.vertex.is_root:
            for word in "abc":
                self.send(0, "word", word)
        else:
            self.set_timer(9, "word", "listed")
            self.set_timer(0.01, "word", "unlisted")

    def on_word(self, port, word):
        self.heard.append((float(self.now), word))

    def output(self):
        return self.heard


@pytest.mark.parametrize("engine", ["trio", "direct"])
def test_a_written_schedule_is_followed_and_the_rest_comes_after(engine):
    steps = ["0.1 copy 1 2 3", "0.2 timer 2 1", "0.3 lose 1 2 1", "0.4 deliver 1 2 3"]
    result = run_with(generate("path", 2), Listener, schedule=steps, engine=engine)
    heard = [(0.1, "c"), (0.2, "listed"), (0.4, "c"), (0.41, "unlisted"), (1, "b")]
    assert (result.outputs["2"], result.faults.lost, result.faults.duplicated) == (heard, 1, 1)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (["deliver 1 2 1"], "the forms are"),
        (["0.1 deliver 1 9 1"], "unknown vertex"),
        (["0.1 deliver 1 3 1"], "no link"),
        (["0.1 deliver 1 2 1", "0.2 lose 1 2 1"], "the same one"),
        (["1.5 deliver 1 2 1"], "does not fit"),
        (["0 timer 2 1"], "does not fit"),
    ],
)
def test_a_bad_schedule(steps, message):
    with pytest.raises(distflow.InputError, match=message):
        run_with(generate("path", 3), Listener, schedule=steps)


@pytest.mark.parametrize("engine", ["trio", "direct"])
def test_a_request_before_its_clients_last_answer_is_no_failure_of_the_protocol(engine):
    class Answers(distflow.EventProtocol):
        ends_when_quiet = True

        def on_read(self, port):
            self.send(distflow.CLIENT, "done")

    options = {"requests": [[["1", "read"], ["2", "read"]]], "engine": engine}
    steps = ["0.5 request 1 1", "0.3 request 1 2"]
    with pytest.raises(distflow.InputError, match=r"^the schedule does not fit"):
        distflow.run(generate("path", 2), protocol=Answers, schedule=steps, **options)


def test_a_step_that_is_never_used_gets_a_note():
    steps = ["0.5 deliver s a 1", "0.5 lose s a 99999"]
    notes = distflow.run("example:two-routes", protocol="echo", schedule=steps).notes
    assert "for 1 of the schedule's steps, such as '0.5 lose s a 99999'" in " ".join(notes)

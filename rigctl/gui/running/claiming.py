"""Getting the rig for a short job, while a long run may have it."""

from functools import partial

from PyQt6.QtWidgets import QWidget

from rigctl.gui.asking import ask
from rigctl.gui.running.jobs import Job
from rigctl.gui.running.runner import Runner


def claim(parent: QWidget, runner: Runner, job: Job) -> None:
    """A run that is paused, or waits for an ion, makes room without a question."""
    other = runner.job
    if other and other.saved and runner.state == "running":
        then = "waits at the head of the queue" if job.holds_queue else "goes on by itself"
        question = f"{other.title} is running. If you interrupt it, it loses nothing, and {then}."
        answers = {"Interrupt it": runner.cut_in, "Wait for its end": runner.start}
        ask(parent, question, {text: partial(act, job) for text, act in answers.items()})
    elif other and (other.saved or other.gives_way):
        runner.cut_in(job)
    else:
        runner.start(job)

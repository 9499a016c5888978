"""Each preset's question and answers, in everyday words."""

from collections.abc import Sequence
from typing import Any

from policy.questions.hypotheses import OTHERWISE
from policy.questions.problem import Problem, question_of

_LISTED = 8


def quoted(name: Any) -> str:
    """Set a user's name apart from the words around it."""
    return f"“{name}”"


def counted(number: float, noun: str) -> str:
    """Return a number with its noun."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[Any]) -> str:
    """Return the first few of some names, as part of a sentence."""
    words = [quoted(name) for name in names[:_LISTED]]
    if len(names) > _LISTED:
        words.append(counted(len(names) - _LISTED, "other"))
    if len(words) < 2:
        return words[0] if words else "no option"
    return f"{', '.join(words[:-1])} and {words[-1]}"


class Wording:
    """Words that suit any question. They are plain text, which the caller must escape."""

    #: Why the intervals may seem to disagree with a decision.
    about_intervals: tuple[str, ...] = ()

    def __init__(self, problem: Problem) -> None:
        self.problem, self.options = problem, problem.options
        #: The name of the usual parameter, if the question is about it and not about the mean.
        self.parameter: str | None = None
        model = question_of(problem).models.each[0]
        if self.options.get("space") == "parameter" and model.own_family:
            self.parameter = model.family.parameter

    def question(self) -> str:
        """Return what the test is to find out."""
        return "Which of the possible answers is right?"

    def claim(self, answer: Any) -> str:
        """Return an answer as a clause, unless a tolerance or a negative margin qualifies it."""
        return f"the answer is {listed(self._names(answer))}"

    def notes(self, answer: Any) -> list[str]:
        """Return the phrases that qualify an answer where only its name is shown."""
        return []

    def definitions(self) -> list[str]:
        """Return sentences that say what the answers mean, where their names do not."""
        return []

    def knowledge(self) -> list[str]:
        """Return sentences on what was stated beforehand. The guarantee rests on it."""
        given = [" ".join(formula.split()) for formula in self.options.get("given", ())]
        lines = [f"It is taken as known that {formula}." for formula in given[:_LISTED]]
        if len(given) > _LISTED:
            lines.append(
                f"So is what is stated in {counted(len(given) - _LISTED, 'more formula')}."
            )
        if "features" in self.options:
            count = counted(len(self.options["features"][0]), "feature")
            quadratic = question_of(self.problem).models.structure.quadratic
            what = "mean" if quadratic else "natural parameter"
            lines.append(f"It is taken as known that every {what} is linear in the {count}.")
        return lines

    def _names(self, answer: Any) -> list[Any]:
        answers = question_of(self.problem).answers
        chosen = answer if answers.about_controls and isinstance(answer, frozenset) else {answer}
        return [name for name in answers.names if name in chosen]


class _StatedWording(Wording):
    def question(self) -> str:
        several = " Several may be, and any of those is a right answer."
        return "Which of the stated hypotheses is true?" + several * ("overlap" in self.options)

    def notes(self, answer: Any) -> list[str]:
        union = self.options["hypotheses"][answer]
        if not all(isinstance(each, str) for each in union):
            return []
        formulas = (
            "no other hypothesis holds" if each.strip() == OTHERWISE else " ".join(each.split())
            for each in union
        )
        return [", or ".join(formulas)]

    def definitions(self) -> list[str]:
        return [
            f"{quoted(name)} means that {formula}."
            for name in self.options["hypotheses"]
            for formula in self.notes(name)
        ]


class _AnomalyWording(Wording):
    def question(self) -> str:
        return "Which option differs from the others?"

    def claim(self, answer: Any) -> str:
        return f"{quoted(answer)} is the one that differs from the others"


class _SelectionWording(Wording):
    """The answer is the controls that have some quality."""

    def question(self) -> str:
        single = question_of(self.problem).answers.number == 1
        return f"Which {'option has' if single else 'options have'} {self._quality()}?"

    def claim(self, answer: Any) -> str:
        names = self._names(answer)
        return f"{listed(names)} {'have' if len(names) > 1 else 'has'} {self._quality()}"

    def _quality(self) -> str:
        raise NotImplementedError


class _TopWording(_SelectionWording):
    about_intervals = ("Bars can overlap after a decision, which compares the options directly.",)

    def _quality(self) -> str:
        end, k = "lowest" if self.options["lowest"] else "highest", self.options.get("k", 1)
        what = f"{end} {'value' if self.parameter else 'average'}"
        of = f" of {self.parameter}" if self.parameter else ""
        return f"the {what if k == 1 else f'{k:,} {what}s'}{of}"


class _LevelWording(_SelectionWording):
    about_intervals = (
        "A verdict is one-sided: it asks only which side of the line an option is on. A bar is "
        "two-sided, with the risk shared between its two ends. So an option can be confirmed or "
        "ruled out while its bar still crosses the line.",
    )

    def claim(self, answer: Any) -> str:
        claim = super().claim(answer)
        others = len(question_of(self.problem).answers.names) - len(answer)
        if answer and others:
            claim += f", and the other{' does' if others == 1 else 's do'} not"
        return claim

    def _quality(self) -> str:
        what = f"a value of {self.parameter}" if self.parameter else "an average"
        return f"{what} above {self.options['level']:,.15g}"


class _BaselineWording(_LevelWording):
    def notes(self, answer: Any) -> list[str]:
        side, margin = "below" if self.options["lowest"] else "above", self.options["margin"]
        by = f" by a margin of {self._amount(margin)}" if margin else ""
        return [f"{side} {self.options['baseline']}{by}"]

    def _quality(self) -> str:
        better, worse = ("below", "above") if self.options["lowest"] else ("above", "below")
        margin, baseline = self.options["margin"], f"that of {quoted(self.options['baseline'])}"
        if margin < 0:
            return f"an average at worst {self._amount(-margin)} {worse} {baseline}"
        more = f"more than {self._amount(margin)} " if margin else ""
        return f"an average {more}{better} {baseline}"

    def _amount(self, value: float) -> str:
        return f"{100 * value:.12g}%" if self.options["relative"] else f"{value:,.15g}"


#: By a problem's kind. A preset from outside may add its own, and gets the plain words if not.
WORDINGS: dict[str, type[Wording]] = {
    "regions": _StatedWording,
    "anomaly": _AnomalyWording,
    "best_arm": _TopWording,
    "top_k": _TopWording,
    "thresholding": _LevelWording,
    "versus_baseline": _BaselineWording,
}


def wording_of(problem: Problem) -> Wording:
    """Return the words for a problem."""
    return WORDINGS.get(problem.kind, Wording)(problem)


def about_blocks(test: Any) -> list[str]:
    """Return what limits the result of a blocked test."""
    limit = (
        "This is about the blocks so far. It holds for other blocks only if these are typical of "
        "them, as items in random order are."
    )
    return [limit] if test.blocked and test.samples else []

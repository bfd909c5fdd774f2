"""One rule for what is clear, and the sentences that follow from it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...data import plain
from .._options import CYCLES
from ._part import Part, Question

_LEVEL = 0.05


class Answer(NamedTuple):
    """`evidence` is "clear", "weak" if `p` is below 5% but could be chance among so many, or "none"."""

    part: str
    question: Question
    p: float
    evidence: str

    @property
    def subject(self) -> str:
        term, kind = self.question[:2]
        return f"a change in {term} {CYCLES[kind]}" if kind in CYCLES else f"an effect of {term}"


def answers_of(parts: Mapping[str, Part]) -> list[Answer]:
    """By Holm's rule, so that the chance of calling anything clear in error is at most 5%."""
    asked = [
        (name, question, part.estimates.p_value(question.columns))
        for name, part in parts.items()
        for question in part.questions
    ]
    p = np.array([each[2] for each in asked])
    order, clear = np.argsort(p), np.zeros(len(p), bool)
    clear[order] = np.cumprod(p[order] * (len(p) - np.arange(len(p))) < _LEVEL)
    grades = np.select([clear, p < _LEVEL], ["clear", "weak"], "none").tolist()
    return [Answer(*each, grade) for each, grade in zip(asked, grades, strict=True)]


def verdict_of(answers: Sequence[Answer], of: str, others: Sequence[str], several: bool) -> str:
    """It names every effect whose interval leaves out zero. `others` are further evidence `of` it."""

    def listed(grade: str) -> list[str]:
        clauses = []
        for part in dict.fromkeys(each.part for each in answers):
            own = [each for each in answers if each.part == part and each.evidence == grade]
            terms = [each.question.term for each in own if each.question.kind not in CYCLES]
            found = [f"an effect of {', '.join(terms)}"] * bool(terms)
            found += [each.subject for each in own if each.question.kind in CYCLES]
            if grade == "clear":
                found = [f"a clear {text.partition(' ')[2]}" for text in found]
            clauses += [f"for {part}, {text}" if several else text for text in found]
        return clauses

    clear, weak = listed("clear"), " and ".join(listed("weak"))
    doubt = f"weak evidence of {weak}, which among {len(answers)} tests could be chance."
    if not (clear or others):
        return f"There is only {doubt}" if weak else ""
    text = f"There is evidence of {of}: {'; '.join([*clear, *others])}."
    if weak:
        return f"{text} There is {doubt}"
    return f"{text} No habitat has a clear effect." if answers and not clear else text


def effect_lines(part: Part, answers: Sequence[Answer], shown: Sequence[int]) -> list[str]:
    """A line for each of the columns `shown`, and one for each test of several."""
    table, members, lines = part.estimates.table(), part.estimates.members, []
    single = {a.question.columns[0]: a for a in answers if a.question.kind == "effect"}
    for column in shown:
        row = table.iloc[column]
        line = (
            f"{row.term}{part.condition(column)}: {_interval(row.estimate, row.lower, row.upper)}"
        )
        if column in single:
            line += ", " + _choice(single[column], row.estimate > 0)
        if members is not None and members.random[column]:
            differ = f"individuals differ, with an sd of {plain(members.sd[column], 2)}"
            line += (
                f"; {differ if members.differ(column) else 'no clear sign that individuals differ'}"
            )
        lines.append(line)
    return lines + [_test(part, each) for each in answers if each.question.kind != "effect"]


def _choice(answer: Answer, positive: bool) -> str:
    habitat = answer.question.habitat
    if answer.evidence != "clear":
        return "no clear effect" if answer.evidence == "none" else "weak evidence only"
    if habitat is None:
        return f"clearly {'above' if positive else 'below'} zero"
    if habitat.classes:
        return f"{'selected over' if positive else 'avoided beside'} {habitat.classes[0]}"
    if habitat.is_distance:
        return f"places {'far from' if positive else 'near'} it are selected"
    return f"higher values are {'selected' if positive else 'avoided'}"


def _test(part: Part, answer: Answer) -> str:
    term, kind = answer.question[:2]
    p = "p < 0.001" if answer.p < 0.001 else f"p = {plain(answer.p, 2)}"
    if kind == "curve":
        found = {"clear": "a clear effect", "weak": "weak evidence only", "none": "no clear effect"}
        return f"{term}: {found[answer.evidence]} ({p})"
    verb = {"clear": "differs", "weak": "may differ", "none": "does not clearly differ"}
    line = f"selection for {term} {verb[answer.evidence]} {CYCLES[kind]} ({p})"
    course = part.over_time()
    if kind == "light" and course is not None:
        terms = [
            part.columns.base[i]
            for i in part.columns.varying
            if set(part.columns.changes([i])) & set(answer.question.columns)
        ]
        each = []
        for name in terms:
            rows = course[(course.term == name) & (course.cycle == kind)].itertuples()
            both = [f"by {row.at} {_interval(row.estimate, row.lower, row.upper)}" for row in rows]
            each.append(f"{name} " * (name != term) + ", ".join(both))
        line += f": {'; '.join(each)}"
    return line


def _interval(estimate: float, lower: float, upper: float) -> str:
    """To the digit that the interval's width makes worth reading."""
    digits = int(np.clip(1 - np.floor(np.log10(max(upper - lower, 1e-300) / 2)), 0, 12))
    texts = [f"{value:z,.{digits}f}" for value in (estimate, lower, upper)]
    return "{} (95%: {} to {})".format(*texts)
